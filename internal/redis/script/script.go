// Package script is the sandbox for Redis's Lua scripts, on gopher-lua.
//
// A script sees only its arguments and a callback. It has no file, network or
// process, and all that outlives a run is read-only. gopher-lua bounds neither
// time nor memory, so three things do: the interpreter reports each instruction
// to a meter; Compile rewrites every construct that allocates into a call that
// pays first; and the whole library is this package's own, and pays as it goes.
package script

import (
	"bytes"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/parse"
)

const (
	maxSource = 64 << 10
	chunkName = "user_script"
)

// Budget is how much a run may cost.
type Budget uint8

const (
	// Quick is for the replica's loop: a run ends within about 200 µs.
	Quick Budget = iota
	// Full is for any other goroutine: 500 ms, and 16 MiB allocated in all.
	Full
)

type limits struct {
	time   time.Duration
	memory int
	// text bounds one string, and with it what a single instruction can cost.
	text int
}

var budgets = [...]limits{
	Quick: {time: 150 * time.Microsecond, memory: 256 << 10, text: 4 << 10},
	Full:  {time: 500 * time.Millisecond, memory: 16 << 20, text: 4 << 20},
}

// ErrNeedsFullBudget means that a Quick run was cut short, and says nothing about the script.
var ErrNeedsFullBudget = errors.New("the script needs the full budget")

// Script is a compiled script. It is safe for concurrent use.
type Script struct {
	sha, source    string
	proto          *lua.FunctionProto
	longestLiteral int
	// weight estimates the memory that the script holds.
	weight int
}

// SHA is the script's name in EVALSHA: the SHA-1 of its source, in lower-case hex.
func (s *Script) SHA() string { return s.sha }

// Source is the text that was compiled.
func (s *Script) Source() string { return s.source }

func sha1Hex(data []byte) string {
	sum := sha1.Sum(data)
	return hex.EncodeToString(sum[:])
}

// Compile compiles up to 64 KiB of Lua 5.1. It is too slow for the replica's
// loop. The error's text is one line, to follow "ERR ".
func Compile(source []byte) (s *Script, err error) {
	if len(source) > maxSource {
		return nil, compileError(fmt.Sprintf("the script has %d bytes, and the limit is %d", len(source), maxSource))
	}
	defer func() {
		// The rewriter refuses by panicking, and so does gopher-lua on some input.
		if cause := recover(); cause != nil {
			s, err = nil, compileError(fmt.Sprint(cause))
		}
	}()
	chunk, err := parse.Parse(bytes.NewReader(source), chunkName)
	if err != nil {
		return nil, compileError(describeSyntax(err, source))
	}
	var r rewriter
	proto, err := lua.Compile(r.block(chunk), chunkName)
	if err != nil {
		return nil, compileError(err.Error())
	}
	return &Script{sha: sha1Hex(source), source: string(source), proto: proto, longestLiteral: r.longestLiteral, weight: 2*len(source) + trim(proto)}, nil
}

type compileError string

func (e compileError) Error() string {
	return "Error compiling script (new function): " + oneLine(string(e))
}

func describeSyntax(err error, source []byte) string {
	var syntax *parse.Error
	if !errors.As(err, &syntax) {
		return err.Error()
	}
	line, near := syntax.Pos.Line, syntax.Token
	if line == parse.EOF {
		line, near = bytes.Count(source, []byte("\n"))+1, "<eof>"
	}
	return fmt.Sprintf("%s:%d: %s near '%.40s'", chunkName, line, syntax.Message, near)
}

// trim frees the compiler's spare room, and returns about how many bytes remain.
func trim(p *lua.FunctionProto) (weight int) {
	// Lua 5.0's table "arg" would be an allocation that nobody pays for.
	p.IsVarArg &^= lua.VarArgNeedsArg
	p.Code, p.DbgSourcePositions = slices.Clone(p.Code), slices.Clone(p.DbgSourcePositions)
	p.DbgCalls, p.DbgLocals = nil, nil
	weight = 2<<10 + 16*len(p.Code) + 96*len(p.Constants)
	for _, inner := range p.FunctionPrototypes {
		weight += trim(inner)
	}
	return weight
}

// oneLine keeps text from ending a line of the Redis protocol.
var oneLine = strings.NewReplacer("\r", " ", "\n", " ").Replace

// Call serves redis.call and redis.pcall. args has the command's name first and
// is valid only during the call; the reply is copied before the next one.
// protocol is 2, or 3 after redis.setresp(3): reply as to a client of that version.
type Call func(args [][]byte, protocol int) Reply

// The interpreters of Quick runs wait in a sync.Pool, which shares nothing between cores. But a garbage
// collection may empty that, and a loop would pay for new ones. So the first few are also kept for good.
var (
	idle sync.Pool
	kept [8]atomic.Pointer[interpreter]
)

// takeInterpreter returns one that is marked as taken. The pool may hold a kept one that has been taken meanwhile.
func takeInterpreter() *interpreter {
	if in, ok := idle.Get().(*interpreter); ok && !in.taken.Swap(true) {
		return in
	}
	for i := range kept {
		if in := kept[i].Load(); in != nil && !in.taken.Swap(true) {
			return in
		}
	}
	in := newInterpreter()
	in.taken.Store(true)
	for i := 0; i < len(kept) && !kept[i].CompareAndSwap(nil, in); i++ {
	}
	return in
}

func (in *interpreter) release() {
	if !in.broken {
		in.taken.Store(false)
		idle.Put(in)
		return
	}
	for i := range kept {
		kept[i].CompareAndSwap(in, nil)
	}
}

// Run runs the script with KEYS and ARGV. The reply is the caller's to keep.
//
// A script that fails gives a reply of kind Error and a nil error; Redis keeps
// what such a script wrote before. An error means that the script was stopped,
// which pcall cannot prevent, and the caller must drop its writes. Under Quick
// the error is ErrNeedsFullBudget. Under Full it names the limit, to follow "ERR ".
func (s *Script) Run(budget Budget, keys, argv [][]byte, call Call) (Reply, error) {
	if budget == Full {
		return newInterpreter().run(s, budgets[Full], keys, argv, call)
	}
	in := takeInterpreter()
	reply, err := in.run(s, budgets[Quick], keys, argv, call)
	if in.release(); err != nil {
		return Reply{}, ErrNeedsFullBudget
	}
	return reply, nil
}
