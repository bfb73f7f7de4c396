// Package baseline measures the least that one round trip to a quorum can cost: a
// bare exchange of datagrams with two other processes, of which the first answer counts.
package baseline

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// A datagram starts with its number, and with whether the echo is to spin afterwards.
const (
	numberSize = 8
	spinAt     = numberSize
	headerSize = spinAt + 1
)

const (
	// Echoes is the most processes that answer.
	Echoes = 2
	// patience is how long a blocking receive lasts, and when a request counts as lost.
	patience = 200 * time.Millisecond
	resends  = 50
	// spinTime is how long an echo polls after a request, so that it rests while others are measured.
	spinTime = 2 * time.Millisecond
)

// Mode is a way to wait for datagrams.
type Mode struct {
	Name                   string
	callerSpins, echoSpins bool
}

// Modes are tried in turn, since the fastest depends on the cores at hand. Spinning yields between polls.
var (
	Spinning = Mode{"spinning", true, true}
	Modes    = []Mode{{"blocking", false, false}, Spinning, {"caller spinning", true, false}}
)

// endpoint sends to a fixed set of peers.
type endpoint interface {
	addr() fabric.Addr
	connect(peers []fabric.Addr) error
	send(data []byte)
	// receive returns one datagram, or nil. Blocking, it waits up to patience.
	receive(block bool) []byte
	close() error
}

func open(verbs bool) (endpoint, error) {
	if !verbs {
		return openUDP()
	}
	f, err := fabric.OpenVerbs(fabric.VerbsOptions{})
	if err != nil {
		return nil, err
	}
	return onFabric(f)
}

// orders tell an echo what to do.
type orders struct {
	Verbs     bool
	Caller    fabric.Addr
	ReplySize int
}

// Exchange is a caller and its echoes.
type Exchange struct {
	endpoint endpoint
	echoes   []*exec.Cmd
	request  []byte
	number   uint64
}

// Start runs command for each echo. It must call Echo with its standard input and output.
func Start(command []string, echoes int, verbs bool, requestSize, replySize int) (*Exchange, error) {
	own, err := open(verbs)
	if err != nil {
		return nil, err
	}
	e := &Exchange{endpoint: own, request: make([]byte, max(requestSize, headerSize))}
	peers := make([]fabric.Addr, echoes)
	for i := range peers {
		if peers[i], err = e.startEcho(command, orders{verbs, own.addr(), max(replySize, headerSize)}); err != nil {
			return nil, errors.Join(fmt.Errorf("starting the baseline's echo: %w", err), e.Close())
		}
	}
	if err := own.connect(peers); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

func (e *Exchange) startEcho(command []string, o orders) (addr fabric.Addr, err error) {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stderr, cmd.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Setpgid: true}
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return addr, err
	}
	if err := cmd.Start(); err != nil {
		return addr, err
	}
	e.echoes = append(e.echoes, cmd)
	if err := json.NewEncoder(in).Encode(o); err != nil {
		return addr, err
	}
	line, err := bufio.NewReader(out).ReadString('\n')
	if err == nil {
		err = addr.UnmarshalText([]byte(strings.TrimSpace(line)))
	}
	return addr, err
}

// Pids are the echoes' process ids.
func (e *Exchange) Pids() (pids []int) {
	for _, cmd := range e.echoes {
		pids = append(pids, cmd.Process.Pid)
	}
	return pids
}

// Close ends the echoes.
func (e *Exchange) Close() error {
	for _, cmd := range e.echoes {
		_ = cmd.Process.Kill()
		_ = cmd.Wait() // It reports the kill.
	}
	return e.endpoint.close()
}

// Target makes one exchange of each operation. It serves one client at a time.
func (e *Exchange) Target(mode Mode) load.Target {
	return func(int, *load.Keyspace) (load.Client, error) {
		if e.request[spinAt] = 0; mode.echoSpins {
			e.request[spinAt] = 1
		}
		return caller{e, mode.callerSpins}, nil
	}
}

type caller struct {
	*Exchange
	spins bool
}

func (caller) Close() error { return nil }

func (c caller) Do([]load.Op) error {
	c.number++
	binary.LittleEndian.PutUint64(c.request, c.number)
	for range resends {
		if c.endpoint.send(c.request); c.await() {
			return nil
		}
	}
	return errors.New("the baseline's echoes do not answer")
}

func (c caller) await() bool {
	for start := time.Now(); ; {
		switch reply := c.endpoint.receive(!c.spins); {
		case len(reply) >= headerSize && binary.LittleEndian.Uint64(reply) == c.number:
			return true
		case reply != nil: // The slower echo's answer to an earlier request.
		case time.Since(start) > patience:
			return false
		case c.spins:
			fabric.Yield()
		}
	}
}

// Echo answers the caller that in names, until in ends.
func Echo(in io.Reader, out io.Writer) error {
	var o orders
	if err := json.NewDecoder(in).Decode(&o); err != nil {
		return fmt.Errorf("reading the echo's orders: %w", err)
	}
	own, err := open(o.Verbs)
	if err != nil {
		return err
	}
	if err := own.connect([]fabric.Addr{o.Caller}); err != nil {
		return errors.Join(err, own.close())
	}
	fmt.Fprintln(out, own.addr())
	ended := make(chan struct{})
	go func() {
		_, _ = io.Copy(io.Discard, in)
		close(ended)
	}()
	reply := make([]byte, o.ReplySize)
	for heard, spinning := time.Now(), false; ; {
		switch request := own.receive(!spinning); {
		case len(request) >= headerSize:
			copy(reply, request[:headerSize])
			own.send(reply)
			heard, spinning = time.Now(), reply[spinAt] == 1
		case spinning:
			fabric.Yield()
			spinning = time.Since(heard) < spinTime
		default:
			select {
			case <-ended:
				return own.close()
			default:
			}
		}
	}
}
