package directory

import (
	"math/bits"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func TestSlotsAreThoseOfRedis(t *testing.T) {
	// These are from CLUSTER KEYSLOT of Redis 7.0.
	for key, want := range map[string]int{
		"": 0, "123456789": 12739, "foo": 12182, "{foo}bar": 12182, "x{foo}{y}": 12182, "foo{}{bar}": 8363, "foo{{bar}}": 4015, "foo{": 7673, "}a{": 11710, "é": 10180,
	} {
		if got := SlotOf([]byte(key)); got != want {
			t.Errorf("%q has slot %d, want %d", key, got, want)
		}
	}
}

func voter(i int) Member {
	return Member{Node: Node{ID: paxos.MemberID(i + 1), Host: "host", Port: i + 1}, Name: string(rune('a' + i)), Voting: true, Cluster: true, Since: int64(i)}
}

// factsOf are those of one live voter among some.
func factsOf(self, voters int, live uint) Facts {
	f := Facts{Self: voter(self), Standing: Serving}
	for i := range voters {
		// The order must not matter.
		i = (i + self) % voters
		if f.Seats = append(f.Seats, voter(i).Name); i != self && live>>i&1 == 1 {
			f.Others = append(f.Others, voter(i))
		}
	}
	return f
}

func TestOnlyTheSlotsOfADeadVoterMove(t *testing.T) {
	for _, voters := range []int{1, 2, 3, 5, 7} {
		views := map[uint]*View{}
		for live := uint(1); live < 1<<voters; live++ {
			v, other := factsOf(bits.TrailingZeros(live), voters, live).View(), factsOf(bits.Len(live)-1, voters, live).View()
			views[live] = v
			shares, next := map[Node]int{}, 0
			for _, r := range v.Ranges {
				if r.First != next || r.Last < r.First || live>>(r.Home.ID-1)&1 == 0 || other.Home(r.First) != r.Home || other.Home(r.Last) != r.Home {
					t.Fatalf("%b of %d: %+v follows slot %d", live, voters, r, next-1)
				}
				shares[r.Home], next = shares[r.Home]+r.Last+1-r.First, r.Last+1
			}
			if next != Slots || v.Master != other.Master {
				t.Fatalf("%b of %d: %d slots are covered, and the masters are %v and %v", live, voters, next, v.Master, other.Master)
			}
			for home, share := range shares {
				if fair := Slots / bits.OnesCount(live); share < fair*9/10 || share > fair*11/10 {
					t.Errorf("%b of %d: %v has %d slots", live, voters, home, share)
				}
			}
			for dead := range voters {
				after := views[live&^(1<<dead)]
				for slot := 0; after != nil && slot < Slots; slot += 7 {
					if home := v.Home(slot); home != voter(dead).Node && after.Home(slot) != home {
						t.Fatalf("%b of %d: slot %d moves when voter %d dies", live, voters, slot, dead)
					}
				}
			}
		}
	}
}

func TestWhoIsNamed(t *testing.T) {
	a, b, c, nobody := voter(0).Node, voter(1).Node, voter(2).Node, Node{}
	for name, test := range map[string]struct {
		change            func(*Facts)
		master, firstHome Node
	}{
		"all serve":                    {func(*Facts) {}, a, a},
		"a has returned":               {func(f *Facts) { f.Self.Since = 10 }, b, a},
		"a is stopping":                {func(f *Facts) { f.Standing = Stopping }, b, b},
		"a is the last, and stopping":  {func(f *Facts) { f.Standing, f.Others = Stopping, nil }, a, a},
		"a is cut off":                 {func(f *Facts) { f.Standing = CutOff }, nobody, b},
		"a is cut off from the dead":   {func(f *Facts) { f.Standing, f.Others = CutOff, nil }, nobody, nobody},
		"a has no vote":                {func(f *Facts) { f.Self.Voting = false }, b, b},
		"the voters are all released":  {func(f *Facts) { f.Self.Voting, f.Others = false, nil }, a, a},
		"b has no --redis-cluster":     {func(f *Facts) { f.Self.Voting, f.Others[0].Cluster = false, false }, b, c},
		"a has no --redis-cluster":     {func(f *Facts) { f.Self.Cluster = false }, a, nobody},
		"c is taking the place of a":   {func(f *Facts) { f.Others[1].Name, f.Seats[2] = "a", "a" }, a, a},
		"c has taken that of a dead a": {func(f *Facts) { f.Self.Voting, f.Others[1].Name, f.Seats[2] = false, "a", "a" }, b, c},
	} {
		f := factsOf(0, 3, 0b111)
		test.change(&f)
		if v := f.View(); v.Master != test.master || v.Home(0) != test.firstHome {
			t.Errorf("%s: the master is %v, and the first home %v", name, v.Master, v.Home(0))
		}
	}
}
