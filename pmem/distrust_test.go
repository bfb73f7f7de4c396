package pmem_test

import (
	"testing"

	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

func TestAVolatileStoreSurvivesAKillButNoReboot(t *testing.T) {
	medium, m := populated(pmem.Volatile)
	medium.Kill()
	s := must(pmem.OpenMedium(medium, smallStore))
	if succeed(t, m.verify(s)); s.Distrust() != "" {
		t.Fatalf("after a kill: %s", s.Distrust())
	}
	for seed := range 20 {
		rebooted := medium.Clone()
		rebooted.PowerCut(newRand(seed))
		if s, err := pmem.OpenMedium(rebooted, smallStore); err != nil {
			wantError(t, err, "member replace")
		} else {
			wantDistrustUntilReset(t, rebooted, s)
		}
	}
}

func TestEveryCutOfBecomingVolatile(t *testing.T) {
	durable, _ := populated(pmem.Page)
	atEveryCut(pmemtest.FromBytes(pmem.Volatile, durable.Bytes()), func(medium *pmemtest.Medium, cut int) {
		medium.CutAt(cut)
		_, _ = pmem.OpenMedium(medium, smallStore) // It is there to be cut.
		for seed := range 10 {
			m := medium.Clone()
			m.Kill()
			must(pmem.OpenMedium(m, smallStore))
			m.PowerCut(newRand(seed))
			if must(pmem.OpenMedium(m, smallStore)).Distrust() == "" {
				t.Fatalf("cut %d, seed %d: trusted after a reboot", cut, seed)
			}
		}
	})
}

func TestADirtyShutdownIsDistrusted(t *testing.T) {
	medium, _ := populated(pmem.DAX)
	medium.DirtyShutdown()
	wantDistrustUntilReset(t, medium, must(pmem.OpenMedium(medium, smallStore)))
}

func wantDistrustUntilReset(t *testing.T, medium *pmemtest.Medium, s *pmem.Store) {
	t.Helper()
	restarted := must(pmem.OpenMedium(medium, smallStore))
	if s.Distrust() == "" || restarted.Distrust() != s.Distrust() {
		t.Fatalf("Distrust is %q, and after a restart %q", s.Distrust(), restarted.Distrust())
	}
	succeed(t, restarted.Reset(7))
	s = must(pmem.OpenMedium(medium, smallStore))
	if got := observe(s); s.Distrust() != "" || len(got.registers) > 0 || audit(s, got) != nil {
		t.Fatalf("after Reset: Distrust %q, %v, %v", s.Distrust(), got, audit(s, got))
	}
}
