package rmwpaxos_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
)

func ExampleDB_UpdateExpiring() {
	ctx := context.Background()
	db, stop := openTemporary(ctx)
	defer stop()

	// The first guest holds the seat for ten minutes.
	for _, guest := range []string{"ann", "bob"} {
		holder, err := db.UpdateExpiring(ctx, "seat/12a", 10*time.Minute, func(old []byte) ([]byte, error) {
			if old != nil {
				return nil, rmwpaxos.ErrNoChange
			}
			return []byte(guest), nil
		})
		fmt.Printf("%s: held by %s, %v\n", guest, holder, err)
	}
	// Once it is paid for, it is hers for good.
	fmt.Println(db.Expire(ctx, "seat/12a", rmwpaxos.Forever))
	// Output:
	// ann: held by ann, <nil>
	// bob: held by ann, <nil>
	// true <nil>
}

func ExampleDB_List() {
	ctx := context.Background()
	db, stop := openTemporary(ctx)
	defer stop()

	for key, address := range map[string]string{"web/1": "10.0.0.1:80", "web/2": "10.0.0.2:80", "mail/1": "10.0.0.3:25"} {
		if err := db.WriteExpiring(ctx, key, []byte(address), time.Hour); err != nil {
			log.Print(err)
			return
		}
	}
	for entry, err := range db.List(ctx, "web/") {
		if err != nil {
			log.Print(err)
			return
		}
		fmt.Printf("%s is at %s\n", entry.Key, entry.Value)
	}
	// Unordered output:
	// web/1 is at 10.0.0.1:80
	// web/2 is at 10.0.0.2:80
}

func ExampleAdmin() {
	ctx := context.Background()
	db, stop := openTemporary(ctx)
	defer stop()
	admin, err := db.Admin()
	if err != nil {
		log.Print(err)
		return
	}

	status, err := admin.Status(ctx)
	fmt.Println("quorum:", status.Quorum, "members:", len(status.Members), err)

	// Metrics and health checks go on the program's own server.
	mux := http.NewServeMux()
	mux.Handle("/rmwpaxos/", http.StripPrefix("/rmwpaxos", admin.Handler()))
	answer := httptest.NewRecorder()
	mux.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/rmwpaxos/readyz", nil))
	fmt.Print("ready: ", answer.Body)

	dir, err := os.MkdirTemp("", "rmwpaxos-example")
	if err != nil {
		log.Print(err)
		return
	}
	defer func() { _ = os.RemoveAll(dir) }()
	fmt.Println(db.Counter("visits").Add(ctx, 7))
	fmt.Println(admin.Backup(ctx, filepath.Join(dir, "monday.backup")))
	// Output:
	// quorum: true members: 1 <nil>
	// ready: ok
	// 7 <nil>
	// 1 <nil>
}
