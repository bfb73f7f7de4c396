package rmwpaxos_test

import (
	"context"
	"fmt"
	"log"

	"github.com/rmwpaxos/rmwpaxos"
)

func ExampleDB_Watch() {
	ctx := context.Background()
	db, stop := openTemporary(ctx)
	defer stop()

	successor := map[string]string{"": "normal", "normal": "draining"}
	for change, err := range db.Watch(ctx, "config/mode") {
		if err != nil {
			log.Panic(err)
		}
		fmt.Printf("%q\n", change.Value)
		next, more := successor[string(change.Value)]
		if !more {
			break
		}
		// This stands for another program.
		go func() { _ = db.Write(ctx, "config/mode", []byte(next)) }()
	}
	// Output:
	// ""
	// "normal"
	// "draining"
}

func ExampleDB_WatchPrefix() {
	ctx := context.Background()
	db, stop := openTemporary(ctx)
	defer stop()

	presence, err := db.Lock(ctx, "services/api/10.0.0.7:80", rmwpaxos.LockOptions{})
	if err != nil {
		log.Panic(err)
	}
	for change, err := range db.WatchPrefix(ctx, "services/api/") {
		if err != nil {
			log.Panic(err)
		}
		alive := change.Value != nil
		if fmt.Println(change.Key, alive); !alive {
			break
		}
		if err := presence.Unlock(ctx); err != nil {
			log.Panic(err)
		}
	}
	// Output:
	// services/api/10.0.0.7:80 true
	// services/api/10.0.0.7:80 false
}

func ExampleElection() {
	ctx := context.Background()
	db, stop := openTemporary(ctx)
	defer stop()

	election := db.Election("scheduler")
	term, err := election.Campaign(ctx, "10.0.0.7:80", rmwpaxos.LockOptions{})
	if err != nil {
		log.Panic(err)
	}
	for leader, err := range election.Observe(ctx) {
		if err != nil {
			log.Panic(err)
		}
		if leader.Token == 0 {
			fmt.Println("nobody leads")
			break
		}
		fmt.Println(leader.Name, "leads")
		if err := term.Resign(ctx); err != nil {
			log.Panic(err)
		}
	}
	// Output:
	// 10.0.0.7:80 leads
	// nobody leads
}
