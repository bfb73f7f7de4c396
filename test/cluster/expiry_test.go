package cluster_test

import (
	"fmt"
	"testing"
	"time"
)

func TestExpiredKeysMakeRoomBesideLastingOnes(t *testing.T) {
	t.Parallel()
	const lasting, brief = 15_000, 200
	cl, a, _, _ := startThree(t, withRegisters(lasting+2*brief)...)
	ctx, client := t.Context(), cl.redis(a)
	numbered("lasting", lasting).write(t, client)
	for round := range 8 {
		pipe := client.Pipeline()
		for i := range brief {
			pipe.Set(ctx, fmt.Sprint("brief", round, ".", i), "v", 50*time.Millisecond)
		}
		_, err := pipe.Exec(ctx)
		must(t, err)
	}
	cl.awaitSlots(a, lasting)
}
