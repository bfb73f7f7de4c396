package replica

import (
	"fmt"
	"math"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

// wrongClock is the skew from which a clock is named.
const wrongClock = time.Second

// clockNeeds names the members whose clocks are wrong. One does no harm, but a majority ends leases early.
func clockNeeds(s *admin.Status) (needs []string) {
	for _, m := range s.Members {
		if math.Abs(m.ClockSkewSeconds) >= wrongClock.Seconds() {
			needs = append(needs, describeSkew(m.Name, m.ClockSkewSeconds))
		}
	}
	if s.ClockDoubtSeconds >= wrongClock.Seconds() {
		needs = append(needs, fmt.Sprintf("the voters' clocks disagree by about %s, and no majority settles it, so locks and keys expire late, and those written now keep their deadlines; set the clocks",
			roughly(s.ClockDoubtSeconds)))
	}
	return needs
}

func clockRemarks(s *admin.Status) (remarks []string) {
	for _, c := range s.SkewedClients {
		if math.Abs(c.ClockSkewSeconds) >= wrongClock.Seconds() {
			remarks = append(remarks, describeSkew("the Dial client at "+c.Addr, c.ClockSkewSeconds))
		}
	}
	return remarks
}

func describeSkew(who string, seconds float64) string {
	direction := "ahead of"
	if seconds < 0 {
		direction = "behind"
	}
	return fmt.Sprintf("clock skew: the clock of %s is about %s %s the cluster's; set it, and check its time service", who, roughly(math.Abs(seconds)), direction)
}

// roughly keeps one digit, so that the noise of a measurement does not make new advice.
func roughly(seconds float64) string {
	amount, unit := seconds, "s"
	for _, larger := range []struct {
		name    string
		seconds float64
	}{{"min", 60}, {"h", 3600}, {"days", 86400}} {
		if seconds >= 1.75*larger.seconds {
			amount, unit = seconds/larger.seconds, larger.name
		}
	}
	step := math.Pow(10, math.Floor(math.Log10(amount)))
	return fmt.Sprintf("%.0f %s", math.Round(amount/step)*step, unit)
}
