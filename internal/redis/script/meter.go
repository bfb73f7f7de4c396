package script

import (
	"context"
	"fmt"
	"time"

	lua "github.com/yuin/gopher-lua"
)

// What things cost, in bytes: upper bounds on what gopher-lua and Go keep for them.
const (
	stringCost = 32
	tableCost  = 128
	// slotCost is an array element, with room to grow and a boxed value.
	slotCost = 64
	// entryCost is a hash entry, which gopher-lua keeps in up to four places.
	entryCost = 320
	// arrayCost and hashCost are what the first store of each kind sets aside.
	arrayCost, hashCost = 512, 3 << 10
	// smallHashCost is a hash part whose size is known from the start.
	smallHashCost = 640
	// pinCost is the block of 32 numbers that one computed number keeps alive.
	pinCost     = 256
	closureCost = 128
	upvalueCost = 64 + pinCost
	replyCost   = 192
)

// The clock is read after each workPerReading units of work. A unit is about one byte examined.
const (
	workPerReading  = 256
	instructionWork = 32
)

// meter counts a run's time and memory. It poses as the interpreter's context,
// because gopher-lua calls Done before every instruction.
type meter struct {
	context.Context
	clock func() time.Duration

	limits   limits
	deadline time.Duration
	// credit is the work left until the next reading of the clock.
	credit int
	// memory is what may still be allocated. Garbage is not given back.
	memory int
	// stopped says why the run must end. Nothing clears it within a run.
	stopped error
}

var (
	processStart = time.Now()
	closed       = func() chan struct{} {
		c := make(chan struct{})
		close(c)
		return c
	}()
)

func monotonic() time.Duration { return time.Since(processStart) }

func (m *meter) start(l limits) {
	m.limits, m.deadline, m.credit, m.memory, m.stopped = l, m.clock()+l.time, workPerReading, l.memory, nil
}

// spend counts work, and reports whether the run may go on.
func (m *meter) spend(work int) bool {
	if m.credit -= work; m.credit <= 0 {
		m.credit = workPerReading
		if m.stopped == nil && m.clock() > m.deadline {
			m.stopped = timeError(m.limits.time)
		}
	}
	return m.stopped == nil
}

func (m *meter) Done() <-chan struct{} {
	if m.spend(instructionWork) {
		return nil
	}
	return closed
}

func (m *meter) Err() error { return m.stopped }

type (
	timeError   time.Duration
	memoryError int
	textError   int
)

func (e timeError) Error() string {
	return fmt.Sprintf("the script ran longer than the limit of %v", time.Duration(e))
}

func (e memoryError) Error() string {
	return fmt.Sprintf("the script allocated more than the limit of %d KiB (a table with the integer key n counts as n elements)", e>>10)
}

func (e textError) Error() string {
	return fmt.Sprintf("the script used a string longer than the limit of %d KiB", e>>10)
}

// stop ends the run. It does not return.
func (in *interpreter) stop(why error) {
	if in.stopped == nil {
		in.stopped = why
	}
	in.throw(lua.LNil)
}

// work counts time spent outside instructions.
func (in *interpreter) work(units int) {
	if !in.spend(units) {
		in.stop(in.stopped)
	}
}

// afford stops the run unless size bytes could be allocated.
func (in *interpreter) afford(size int) {
	if size < 0 || size > in.memory {
		in.stop(memoryError(in.limits.memory))
	}
	in.work(size / 4)
}

// pay accounts for size bytes that are about to be allocated.
func (in *interpreter) pay(size int) {
	in.afford(size)
	in.memory -= size
}

// allowText stops the run unless a string of this length is within the limit.
func (in *interpreter) allowText(length int) {
	if length > in.limits.text {
		in.stop(textError(in.limits.text))
	}
}

// payText accounts for a string that is about to be made. Go rounds sizes up by as much as a quarter.
func (in *interpreter) payText(length int) {
	in.allowText(length)
	in.pay(stringCost + length + length/4)
}

func (in *interpreter) copyText(text []byte) lua.LString {
	in.payText(len(text))
	return lua.LString(text)
}

// textBuilder builds a string whose length is not known beforehand.
type textBuilder struct {
	in   *interpreter
	text []byte
}

func (b *textBuilder) add(part string) {
	b.in.allowText(len(b.text) + len(part))
	b.in.work(1)
	b.in.pay(2 * len(part))
	b.text = append(b.text, part...)
}

func (b *textBuilder) result() lua.LString { return b.in.copyText(b.text) }
