package rmwpaxos_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
)

// openTemporary starts a cluster of one replica, whose data is gone after stop.
func openTemporary(ctx context.Context) (db *rmwpaxos.DB, stop func()) {
	dir, err := os.MkdirTemp("", "rmwpaxos-example")
	if err != nil {
		log.Fatal(err)
	}
	db, err = rmwpaxos.Open(ctx, rmwpaxos.Config{
		Data:      filepath.Join(dir, "a.rmw"),
		Registers: 100,
		Gossip:    "127.0.0.1:0",
		Bootstrap: 1,
		Timeout:   time.Minute,
		Log:       slog.New(slog.DiscardHandler),
	})
	if err != nil {
		log.Fatal(err)
	}
	if err := db.WaitReady(ctx); err != nil {
		log.Fatal(err)
	}
	return db, func() {
		if err := errors.Join(db.Close(), os.RemoveAll(dir)); err != nil {
			log.Fatal(err)
		}
	}
}

func ExampleDB_Update() {
	ctx := context.Background()
	db, stop := openTemporary(ctx)
	defer stop()

	errTaken := errors.New("the seat is taken")
	for _, guest := range []string{"ann", "ann", "bob"} {
		holder, err := db.Update(ctx, "seat/12a", func(old []byte) ([]byte, error) {
			switch {
			case old == nil:
				return []byte(guest), nil
			case string(old) == guest:
				return nil, rmwpaxos.ErrNoChange
			}
			return nil, errTaken
		})
		fmt.Printf("%s: %q, %v\n", guest, holder, err)
	}
	// Output:
	// ann: "ann", <nil>
	// ann: "ann", <nil>
	// bob: "", the seat is taken
}

func ExampleCounter() {
	ctx := context.Background()
	db, stop := openTemporary(ctx)
	defer stop()

	visits := db.Counter("visits")
	fmt.Println(visits.Add(ctx, 1))
	fmt.Println(visits.Add(ctx, 10))
	fmt.Println(visits.Read(ctx))
	// Output:
	// 1 <nil>
	// 11 <nil>
	// 11 <nil>
}

func ExampleSet() {
	ctx := context.Background()
	db, stop := openTemporary(ctx)
	defer stop()

	zones := db.Set("zones")
	fmt.Println(zones.Add(ctx, "west", "east", "north"))
	fmt.Println(zones.Remove(ctx, "north", "south"))
	fmt.Println(zones.Members(ctx))
	// Output:
	// 3 <nil>
	// 1 <nil>
	// [east west] <nil>
}

func ExampleLock() {
	ctx := context.Background()
	db, stop := openTemporary(ctx)
	defer stop()

	var highestToken uint64
	for range 2 {
		lock, err := db.Lock(ctx, "jobs/report", rmwpaxos.LockOptions{TTL: time.Minute})
		if err != nil {
			log.Print(err)
			return
		}
		// Work under lock.Context(), and send lock.Token() with each write.
		fmt.Println("the token has risen:", lock.Token() > highestToken)
		highestToken = lock.Token()

		_, err = db.TryLock(ctx, "jobs/report", rmwpaxos.LockOptions{})
		fmt.Println("others must wait:", errors.Is(err, rmwpaxos.ErrLocked))

		if err := lock.Unlock(ctx); err != nil {
			log.Print(err)
			return
		}
	}
	// Output:
	// the token has risen: true
	// others must wait: true
	// the token has risen: true
	// others must wait: true
}

func ExampleMachine() {
	ctx := context.Background()
	db, stop := openTemporary(ctx)
	defer stop()

	type Account struct{ Balance int }
	type Booking struct{ Amount int }
	account := rmwpaxos.NewMachine(db, "account/7", func(a *Account, b Booking) (balance int, err error) {
		if a.Balance += b.Amount; a.Balance < 0 {
			return 0, errors.New("insufficient funds")
		}
		return a.Balance, nil
	}, rmwpaxos.MachineOptions[Account]{})

	fmt.Println(account.Apply(ctx, Booking{100}))
	fmt.Println(account.Apply(ctx, Booking{-150}))
	fmt.Println(account.Read(ctx))
	// Output:
	// 100 <nil>
	// 0 insufficient funds
	// {100} <nil>
}
