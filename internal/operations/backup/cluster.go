package backup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

// Cluster is a live cluster: Remote or Local.
type Cluster interface {
	// open fails unless a quorum answers.
	open(ctx context.Context) (channel, admin.Status, error)
}

// channel carries Command.
type channel interface {
	// try reports whether its outcome is final, or worth another try.
	try(ctx context.Context, verb, argument string) (reply []byte, final bool, err error)
	close()
}

func mayPass(err error) bool {
	return errors.Is(err, register.ErrUnavailable) || errors.Is(err, register.ErrUncertain)
}

// Local is a cluster that is reached through a replica in this process.
type Local struct {
	Status func(context.Context) admin.Status
	Serve  func(ctx context.Context, args [][]byte) ([]byte, error)
}

func (l Local) open(ctx context.Context) (channel, admin.Status, error) {
	status := l.Status(ctx)
	if !status.Quorum {
		return nil, status, fmt.Errorf("%w: %s", register.ErrUnavailable, status.Summary)
	}
	return l, status, nil
}

func (l Local) try(ctx context.Context, verb, argument string) ([]byte, bool, error) {
	if err := ctx.Err(); err != nil {
		return nil, true, fmt.Errorf("interrupted: %w", err)
	}
	reply, err := l.Serve(ctx, [][]byte{[]byte(strconv.Itoa(FormatVersion)), []byte(verb), []byte(argument)})
	return reply, !mayPass(err), err
}

func (Local) close() {}

// Remote is a cluster that is reached through whichever of its Redis ports answers.
type Remote admin.Endpoint

func (r Remote) open(ctx context.Context) (channel, admin.Status, error) {
	p := &ports{endpoint: admin.Endpoint(r)}
	status, err := p.connect(ctx)
	if err == nil && !status.Quorum {
		p.close()
		err = errors.New("no quorum of replicas answers; `rmwpaxos status` says why, and `rmwpaxos salvage` is for a majority that is lost for good")
	}
	return p, status, err
}

// ports turns to the next address after each failure.
type ports struct {
	endpoint admin.Endpoint
	conn     *admin.Conn
	// cluster is that of the first replica that answered.
	cluster string
}

func (p *ports) connect(ctx context.Context) (admin.Status, error) {
	conn, err := p.endpoint.Connect(ctx)
	if err != nil {
		return admin.Status{}, err
	}
	status, err := conn.Status(ctx)
	if err == nil && p.cluster != "" && status.Cluster != p.cluster {
		err = fmt.Errorf("%s is not a member of cluster %s", conn.Addr, p.cluster)
	}
	if err != nil {
		conn.Close()
		return status, err
	}
	p.conn, p.cluster = conn, status.Cluster
	return status, nil
}

func (p *ports) try(ctx context.Context, verb, argument string) (_ []byte, final bool, err error) {
	if p.conn == nil {
		_, err = p.connect(ctx)
	}
	var reply resp.Reply
	if err == nil {
		reply, err = p.conn.Do(ctx, Command, strconv.Itoa(FormatVersion), verb, argument)
	}
	if _, answered := errors.AsType[resp.Error](err); err == nil || answered && !mayPass(err) {
		return reply.Bytes, true, err
	}
	p.close()
	p.endpoint.Addrs = slices.Concat(p.endpoint.Addrs[1:], p.endpoint.Addrs[:1])
	return nil, false, err
}

func (p *ports) close() {
	if p.conn != nil {
		p.conn.Close()
		p.conn = nil
	}
}
