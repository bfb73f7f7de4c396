package remote

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

const (
	startTimeout = 2 * time.Minute
	startPoll    = 20 * time.Millisecond
)

// scratchReplica is a serve process whose files go when it does.
type scratchReplica struct {
	dir     string
	cluster *localcluster.Cluster
}

// Secure writes a scratch cluster's key and password into dir, and returns the flags that name them.
func Secure(dir, key, password string) (keyFile string, flags []string, err error) {
	keyFile, passwordFile := filepath.Join(dir, "cluster.key"), filepath.Join(dir, "password")
	err = errors.Join(os.WriteFile(keyFile, []byte(key), 0o600), os.WriteFile(passwordFile, []byte(password), 0o600))
	return keyFile, []string{"--key-file", keyFile, "--password-file", passwordFile}, err
}

// MoveTo gives a replica another address of this host, with the same ports.
func MoveTo(r *localcluster.Replica, ip netip.Addr) {
	for _, addr := range []*string{&r.Addr, &r.Gossip, &r.HTTP} {
		_, port, _ := net.SplitHostPort(*addr) // localcluster made it.
		*addr = net.JoinHostPort(ip.String(), port)
	}
}

func (s *scratchReplica) start(ctx context.Context, a *Agent, ip netip.Addr, o ReplicaOrders) (_ Replica, err error) {
	parent, fileSystem := a.Room(o.Durability)
	if s.dir, err = os.MkdirTemp(parent, "rmwpaxos-bench-"); err != nil {
		return Replica{}, fmt.Errorf("making room for the data file (--dir names another place): %w", err)
	}
	_, flags, err := Secure(s.dir, o.Key, o.Password)
	if err != nil {
		return Replica{}, err
	}
	s.cluster, err = localcluster.New(localcluster.Options{
		Binary: a.Binary, Replicas: 1, Dir: s.dir, Flags: append(flags, a.RDMA.Flags()...), HTTP: true, Password: o.Password,
	})
	if err != nil {
		return Replica{}, err
	}
	r := s.cluster.Replicas[0]
	MoveTo(r, ip)
	r.Name, r.Flags = o.Name, []string{
		"--stopwatch", "--durability=" + o.Durability, "--fabric=" + o.Fabric, fmt.Sprint("--pprof=", o.Pprof),
		fmt.Sprint("--bootstrap=", o.Bootstrap), fmt.Sprint("--registers=", o.Registers), fmt.Sprint("--max-value=", o.MaxValue),
	}
	if len(o.Join) > 0 {
		r.Flags = append(r.Flags, "--join="+strings.Join(o.Join, ","))
	}
	if err := r.Start(); err != nil {
		return Replica{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for ; r.Running() && ctx.Err() == nil; time.Sleep(startPoll) {
		if status, err := r.Endpoint().Status(ctx); err == nil {
			return Replica{Name: r.Name, Addr: r.Addr, Gossip: r.Gossip, HTTP: r.HTTP, Durability: status.Durability, FileSystem: fileSystem}, nil
		}
	}
	return Replica{}, r.WaitReady(ctx) // It tells why.
}

func (s *scratchReplica) await(ctx context.Context) error {
	if s.cluster == nil {
		return errors.New("no replica has started")
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	return s.cluster.Replicas[0].WaitReady(ctx)
}

func (s *scratchReplica) close() (err error) {
	if s.cluster != nil {
		err = s.cluster.Close()
	}
	return errors.Join(err, os.RemoveAll(s.dir))
}
