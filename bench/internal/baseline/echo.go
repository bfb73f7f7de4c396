package baseline

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// spinTime is how long an echo polls after a request: through a paced caller's pause, but not while others are measured.
const spinTime = 5 * time.Millisecond

// Orders tell an echo what to do.
type Orders struct {
	Verbs     bool
	Caller    fabric.Addr
	ReplySize int
}

// placedOrders are what an echo reads from its standard input.
type placedOrders struct {
	Orders
	Place Place
}

// Processes is a Host that runs each echo as a child of this process.
type Processes struct {
	// Command must call Echo with its standard input and output.
	Command []string
	Place   Place
	echoes  []*exec.Cmd
}

// StartEcho implements Host.
func (p *Processes) StartEcho(o Orders) (addr fabric.Addr, err error) {
	var complaint strings.Builder
	cmd := exec.Command(p.Command[0], p.Command[1:]...)
	cmd.Stderr, cmd.SysProcAttr = &complaint, &syscall.SysProcAttr{Setpgid: true}
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return addr, err
	}
	if err := cmd.Start(); err != nil {
		return addr, err
	}
	_ = json.NewEncoder(in).Encode(placedOrders{o, p.Place}) // If it has ended, so does its output.
	line, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		err = cmd.Wait()
		return addr, fmt.Errorf("%s (%w)", strings.TrimPrefix(strings.TrimSpace(complaint.String()), "rmwpaxos: "), err)
	}
	p.echoes = append(p.echoes, cmd)
	err = addr.UnmarshalText([]byte(strings.TrimSpace(line)))
	return addr, err
}

// Pids are the echoes' process ids.
func (p *Processes) Pids() (pids []int) {
	for _, cmd := range p.echoes {
		pids = append(pids, cmd.Process.Pid)
	}
	return pids
}

// Close ends the echoes.
func (p *Processes) Close() error {
	for _, cmd := range p.echoes {
		_ = cmd.Process.Kill()
		_ = cmd.Wait() // It reports the kill.
	}
	return nil
}

// Echo answers the caller that in names, until in ends.
func Echo(in io.Reader, out io.Writer) error {
	var o placedOrders
	if err := json.NewDecoder(in).Decode(&o); err != nil {
		return fmt.Errorf("reading the echo's orders: %w", err)
	}
	own, err := open(o.Place, o.Verbs)
	if err != nil {
		return err
	}
	reply := make([]byte, min(max(o.ReplySize, headerSize), own.mtu(o.Caller)))
	if err := own.connect([]fabric.Addr{o.Caller}, [][]byte{reply}); err != nil {
		return errors.Join(err, own.close())
	}
	fmt.Fprintln(out, own.addr())
	ended := make(chan struct{})
	go func() {
		_, _ = io.Copy(io.Discard, in)
		close(ended)
	}()
	for heard, spinning := time.Now(), false; ; {
		switch request := own.receive(!spinning); {
		case len(request) >= headerSize:
			if copy(reply, request[:headerSize]); binary.LittleEndian.Uint64(request) != 0 {
				own.send()
			}
			if heard, spinning = time.Now(), reply[spinAt] == 1; spinning && binary.LittleEndian.Uint64(reply) != 0 {
				fabric.Yield()
			}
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
