//go:build verbs && cgo && linux && vm

package fabric

import (
	"errors"
	"os"
	"os/signal"
	"syscall"
)

// BreakQueuePair puts a verbs fabric's queue pair into its error state. It
// exists only with the build tag vm, where SIGUSR1 does the same to every queue
// pair of a process.
func BreakQueuePair(f Fabric) error {
	v, ok := f.(*verbs)
	if !ok {
		return errors.New("only a verbs fabric has a queue pair")
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.queuePair == nil {
		return errors.New("the RDMA device is gone")
	}
	return v.queuePair.enterErrorState()
}

func acceptFaults(v *verbs) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGUSR1)
	v.watcher.Go(func() {
		defer signal.Stop(signals)
		for {
			select {
			case <-v.closing:
				return
			case <-signals:
				_ = BreakQueuePair(v) // fails only if it is broken already
			}
		}
	})
}
