package script

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxCallDepth  = 200
	maxPcallDepth = 8
	// maxStack is the room for locals and arguments, and so bounds unpack, as in Redis.
	maxStack = 8 << 10
)

// interpreter runs one script at a time.
type interpreter struct {
	// taken says that a Quick run has it.
	taken atomic.Bool
	meter
	// threads has a stack for each level of pcall. On an error gopher-lua cuts
	// every closure on the stack off from its variables, also outside the pcall.
	threads []*lua.LState
	level   int

	// env is what scripts run in. It holds only the rewriter's hooks, so that
	// every assignment to a global reaches its __newindex.
	env, globals, stringMeta *lua.LTable
	readOnly                 map[*lua.LTable]bool
	guard, main              *lua.LFunction
	// broken is set by a Go panic, after which the interpreter's state is unknown.
	broken bool

	session
	// hashed has the tables that have paid hashCost in this run.
	hashed map[*lua.LTable]bool
	// args and argBytes are reused for each command.
	args     [][]byte
	argBytes []byte
}

// session is what a run starts afresh.
type session struct {
	script     *Script
	keys, argv [][]byte
	call       Call
	protocol   int
	random     *rand.Rand
	reply      Reply
	errorLine  int
}

func newInterpreter() *interpreter {
	in := &interpreter{
		meter:    meter{Context: context.Background(), clock: monotonic},
		readOnly: map[*lua.LTable]bool{},
		hashed:   map[*lua.LTable]bool{},
	}
	in.addThread()
	in.guard, in.main = in.thread().NewFunction(in.guarded), in.thread().NewFunction(in.runMain)
	in.openLibrary()
	return in
}

func (in *interpreter) addThread() {
	thread := lua.NewState(lua.Options{
		SkipOpenLibs: true, CallStackSize: maxCallDepth,
		RegistrySize: 512, RegistryGrowStep: 2 << 10, RegistryMaxSize: maxStack,
	})
	thread.SetContext(&in.meter)
	if in.stringMeta != nil {
		thread.SetMetatable(lua.LString(""), in.stringMeta)
	}
	in.threads = append(in.threads, thread)
}

func (in *interpreter) thread() *lua.LState { return in.threads[in.level] }

func (in *interpreter) run(s *Script, l limits, keys, argv [][]byte, call Call) (reply Reply, err error) {
	in.session = session{script: s, keys: keys, argv: argv, call: call, protocol: 2}
	in.start(l)
	defer func() {
		// gopher-lua can also panic while it handles an error.
		if cause := recover(); cause != nil {
			reply, err = Reply{}, in.crash(cause)
			return
		}
		in.forget()
	}()
	thread := in.thread()
	thread.Push(in.guard)
	thread.Push(in.main)
	thrown, ok := in.protect(thread)
	switch {
	case in.stopped != nil:
		return Reply{}, in.stopped
	case ok:
		return in.reply, nil
	}
	text, isReply := errorText(thrown)
	if !isReply {
		text = "ERR " + text
	}
	return Reply{Kind: Error, Text: fmt.Appendf(nil, "%s script: %s, on @%s:%d.", oneLine(text), s.sha, chunkName, in.errorLine)}, nil
}

// crash retires the interpreter after a Go panic.
func (in *interpreter) crash(cause any) error {
	in.broken = true
	return fmt.Errorf("the script's interpreter failed: %s", oneLine(fmt.Sprint(cause)))
}

func (in *interpreter) forget() {
	in.session = session{}
	in.globals.RawSetString("KEYS", lua.LNil)
	in.globals.RawSetString("ARGV", lua.LNil)
	clear(in.hashed)
	for _, thread := range in.threads {
		thread.SetTop(0)
	}
}

// runMain does all that can throw, the conversions included.
func (in *interpreter) runMain(thread *lua.LState) int {
	in.allowText(in.script.longestLiteral)
	in.globals.RawSetString("KEYS", in.textList(in.keys))
	in.globals.RawSetString("ARGV", in.textList(in.argv))
	thread.Push(&lua.LFunction{Env: in.env, Proto: in.script.proto})
	thread.Call(0, 1)
	in.reply = in.toReply(thread.Get(-1), 0)
	return 0
}

func (in *interpreter) textList(items [][]byte) *lua.LTable {
	list := in.newList(len(items))
	for _, item := range items {
		list.Append(in.copyText(item))
	}
	return list
}

// protect calls what is on thread's stack: the guard, a function and its arguments.
// The results take their place.
func (in *interpreter) protect(thread *lua.LState) (thrown lua.LValue, ok bool) {
	if err := thread.PCall(thread.GetTop()-1, lua.MultRet, nil); err != nil {
		return err.(*lua.ApiError).Object, false //nolint:errorlint // PCall returns nothing else.
	}
	return nil, true
}

// guarded calls its first argument, and sees an error while the stack still stands.
func (in *interpreter) guarded(thread *lua.LState) int {
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		thrown, ok := cause.(*lua.ApiError)
		if !ok {
			in.stopped = in.crash(cause)
			thrown = &lua.ApiError{Object: lua.LNil}
		} else {
			in.errorLine = in.line(1)
		}
		// Otherwise PCall would build a trace, with a line for every tail call ever made.
		thrown.StackTrace = "omitted"
		panic(thrown)
	}()
	thread.Call(thread.GetTop()-1, lua.MultRet)
	return thread.GetTop()
}

// line is where the nth Lua function from the top of the stack stands, or zero.
func (in *interpreter) line(nth int) int {
	thread := in.thread()
	for level := range maxCallDepth {
		frame, ok := thread.GetStack(level)
		if !ok {
			break
		}
		if _, err := thread.GetInfo("l", frame, lua.LNil); err == nil && frame.CurrentLine > 0 {
			if nth--; nth == 0 {
				return frame.CurrentLine
			}
		}
	}
	return 0
}

// throw raises a Lua error. It does not return.
func (in *interpreter) throw(v lua.LValue) { in.thread().Error(v, 0) }

// fail raises a message that says where the script stands. It does not return.
func (in *interpreter) fail(format string, args ...any) {
	in.throw(in.located(1, fmt.Sprintf(format, args...)))
}

func (in *interpreter) located(nth int, message string) lua.LString {
	if line := in.line(nth); line > 0 {
		message = fmt.Sprintf("%s:%d: %s", chunkName, line, message)
	}
	return lua.LString(message)
}

// errorText describes a thrown value, and reports whether it is a table {err = text}.
func errorText(thrown lua.LValue) (text string, isReply bool) {
	if t, ok := thrown.(*lua.LTable); ok {
		if text, ok := t.RawGetString("err").(lua.LString); ok {
			return string(text), true
		}
		return "unknown error", false
	}
	return describe(thrown), false
}

// try calls f on the next thread, and leaves the results on that thread's stack.
func (in *interpreter) try(f lua.LValue, args ...lua.LValue) (inner *lua.LState, thrown lua.LValue, ok bool) {
	if in.level == maxPcallDepth {
		in.fail("stack overflow: pcall is nested more than %d deep", maxPcallDepth)
	}
	in.work(workPerReading)
	if in.level+1 == len(in.threads) {
		in.addThread()
	}
	inner = in.threads[in.level+1]
	inner.SetTop(0)
	inner.Push(in.guard)
	inner.Push(f)
	for _, arg := range args {
		inner.Push(arg)
	}
	in.level++
	thrown, ok = in.protect(inner)
	in.level--
	in.work(workPerReading)
	if text, isText := thrown.(lua.LString); isText {
		in.payText(len(text))
	}
	return inner, thrown, ok
}
