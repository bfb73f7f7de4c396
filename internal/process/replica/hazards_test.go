package replica

import (
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantFinding(t *testing.T, got, want finding) {
	t.Helper()
	if got.grave != want.grave || !strings.Contains(got.advice, want.advice) || (got.advice == "") != (want.advice == "") {
		t.Errorf("found %+v, want %+v", got, want)
	}
}

func TestStatusNamesFilesThatWouldFailTheNextStart(t *testing.T) {
	t.Parallel()
	key := write(t, t.TempDir()+"/key", secret.NewKey())
	s := start(t, Config{Bootstrap: 1, KeyFile: key})
	s.await(t, healthy)
	for _, path := range []string{key, s.config.Data} {
		must(t, os.Rename(path, path+".moved"))
	}
	status := s.await(t, func(s admin.Status) bool {
		return slices.Equal(s.Hazards, []admin.Hazard{admin.DataFile, admin.Secrets})
	})
	if status.Health != admin.Degraded || !advises("deleted or renamed")(status) || !advises("would fail: --key-file")(status) ||
		!advises("member replace "+admin.ShellWord(status.Name)+"`")(status) {
		t.Errorf("%+v", status)
	}
	for _, path := range []string{key, s.config.Data} {
		must(t, os.Rename(path+".moved", path))
	}
	s.await(t, healthy)
}

func TestADataFileThatIsReplacedOrTruncatedIsNoticed(t *testing.T) {
	path := write(t, t.TempDir()+"/data", "whole")
	file, err := noteDataFile(path)
	must(t, err)
	r := Replica{file: file}
	wantFinding(t, r.checkDataFile(), finding{})
	must(t, os.Truncate(path, 1))
	wantFinding(t, r.checkDataFile(), grave("truncated"))
	must(t, os.Rename(write(t, path+".copy", "whole"), path))
	wantFinding(t, r.checkDataFile(), grave("another file"))
}

func TestSecretsAreComparedWithThoseInUse(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	c := Config{KeyFile: write(t, dir+"/key", secret.NewKey()), PasswordFile: write(t, dir+"/password", "old"), TLSCert: dir + "/cert", TLSKey: dir + "/tls"}
	newCertificate(t, c.TLSCert, c.TLSKey)
	s := start(t, c)
	wantFinding(t, s.checkSecrets(), finding{})
	write(t, c.KeyFile, secret.NewKey())
	wantFinding(t, s.checkSecrets(), remark("--key-file differs"))
	must(t, s.Reload())
	newCertificate(t, c.TLSCert, c.TLSKey)
	wantFinding(t, s.checkSecrets(), remark("--tls-cert differs"))
	must(t, s.Reload())
	write(t, c.PasswordFile, "new")
	wantFinding(t, s.checkSecrets(), remark("--password-file differs"))
	must(t, s.Reload())
	wantFinding(t, s.checkSecrets(), finding{})
	write(t, c.TLSKey, "damaged")
	wantFinding(t, s.checkSecrets(), grave("would fail: --tls-cert and --tls-key"))
}

func TestACertificateIsReportedBeforeItExpires(t *testing.T) {
	dir := t.TempDir()
	newCertificate(t, dir+"/cert", dir+"/key")
	var loaded credentials
	wantFinding(t, checkCertificate(&loaded, time.Now()), finding{})
	pair, err := readCertificate(dir+"/cert", dir+"/key")
	must(t, err)
	loaded.certificate = &tls.Certificate{Certificate: pair.Certificate}
	for after, want := range map[time.Duration]finding{
		-time.Hour: grave("not valid before"), 0: {}, 55 * time.Minute: grave("expires at"), 2 * time.Hour: grave("expired at"),
	} {
		wantFinding(t, checkCertificate(&loaded, time.Now().Add(after)), want)
	}
}

func TestAnAddressThatLeavesTheHostIsNoticed(t *testing.T) {
	bound, behindNAT := netip.MustParseAddrPort("127.0.0.2:1"), netip.MustParseAddrPort("127.0.0.3:1")
	r := Replica{addrs: addresses{gossip: bound, advertise: behindNAT}}
	onHost := []netip.Addr{bound.Addr()}
	check := r.addressCheck(func() ([]netip.Addr, error) { return onHost, nil })
	wantFinding(t, check(), finding{})
	onHost = nil
	wantFinding(t, check(), grave("--gossip 127.0.0.2 is no longer"))
}

func TestAHungLoopHoldsUpNoReport(t *testing.T) {
	t.Parallel()
	s := start(t, Config{Bootstrap: 1})
	s.await(t, healthy)
	entered, released := make(chan struct{}), make(chan struct{})
	release := sync.OnceFunc(func() { close(released) })
	defer release()
	hang := sync.OnceFunc(func() { close(entered); <-released })
	go s.Do(t.Context(), []*register.Request{{Key: []byte("k"), Op: register.OpFunc(func(v register.Value, _ register.Env) (register.Value, bool) {
		hang()
		return v, false
	})}})
	<-entered
	status, err := admin.Endpoint{Addrs: []string{s.addrs.listen.String()}}.Status(t.Context())
	if err != nil || status.Health != admin.Unavailable || !slices.Contains(status.Hazards, admin.Loop) || advises("salvage")(status) {
		t.Fatalf("%+v, %v", status, err)
	}
	if s.Snapshot().Self().Voting || s.Unready(t.Context()) == "" || s.SafeToStop(t.Context()).Safe {
		t.Error("it passes for voting, ready or safe to stop")
	}
	release()
	s.await(t, healthy)
}

func TestAFindingMustLastAndACheckThatHangsIsOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var f findings
		results, stop := make(chan finding), make(chan struct{})
		go f.watch(check{admin.Disk, checkInterval, func() finding { return <-results }, grave("hangs")}, stop)
		for _, step := range [][2]finding{{grave("bad"), {}}, {}, {grave("bad"), {}}, {grave("bad"), grave("bad")}, {}} {
			results <- step[0]
			synctest.Wait()
			wantFinding(t, f.get(admin.Disk), step[1])
		}
		time.Sleep(2 * hangTime)
		wantFinding(t, f.get(admin.Disk), grave("hangs"))
		close(stop)
		close(results)
		synctest.Wait()
		wantFinding(t, f.get(admin.Disk), finding{})
	})
}

func TestDatagramsThatKeepBeingRejectedAreReported(t *testing.T) {
	t.Parallel()
	s := start(t, Config{Bootstrap: 1})
	noise, err := net.Dial("udp", s.addrs.fabric.String())
	must(t, err)
	s.await(t, func(status admin.Status) bool {
		_, err := noise.Write([]byte("not a datagram"))
		must(t, err)
		return advises("keeps rejecting datagrams")(status) && healthy(status)
	})
	must(t, noise.Close())
	s.await(t, func(status admin.Status) bool { return len(status.Hazards) == 0 })
}

func TestOnlyNewLossesOfDatagramsAreReported(t *testing.T) {
	for advice, now := range map[string]link.Stats{
		"another cluster key": {Rejected: link.Rejected{WrongKey: 1}},
		"of another cluster":  {Rejected: link.Rejected{WrongCluster: 1}},
		"newer release":       {Rejected: link.Rejected{NewerVersion: 1}},
		"rmem_max":            {Overflowed: 1},
	} {
		wantFinding(t, judgeDatagrams(link.Stats{}, now, true), remark(advice))
		wantFinding(t, judgeDatagrams(now, now, true), finding{})
	}
}

// starvedListener fails with each of its errors in turn.
type starvedListener struct {
	net.Listener
	errs []error
}

func (l *starvedListener) Accept() (_ net.Conn, err error) {
	err, l.errs = l.errs[0], l.errs[1:]
	return nil, err
}

func TestFailuresToAcceptAreOutlastedAndReported(t *testing.T) {
	var r Replica
	check := r.connectionsCheck()
	starved := &starvedListener{errs: []error{syscall.ENOBUFS, syscall.EMFILE, net.ErrClosed}}
	if _, err := (patientListener{starved, &r.acceptFailures}).Accept(); !errors.Is(err, net.ErrClosed) {
		t.Fatal(err)
	}
	wantFinding(t, check(), grave(syscall.EMFILE.Error()))
	wantFinding(t, check(), finding{})
}
