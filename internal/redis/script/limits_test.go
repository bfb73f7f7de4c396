package script

import (
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
)

// newSteppedInterpreter has a clock that moves a microsecond at each reading,
// so that a test's outcome does not depend on the machine's load.
func newSteppedInterpreter() *interpreter {
	in := newInterpreter()
	var now time.Duration
	in.clock = func() time.Duration {
		now += time.Microsecond
		return now
	}
	return in
}

// endless scripts use time without end.
var endless = map[string]string{
	"loop":            `while true do end`,
	"tail calls":      `local function f() return f() end f()`,
	"pcall":           `while true do pcall(function() while true do end end) end`,
	"pcall, return":   `return pcall(function() while true do end end)`,
	"xpcall handler":  `local function spin() while true do end end return xpcall(spin, spin)`,
	"commands":        `while true do redis.pcall() end`,
	"backtracking":    `return string.find(("a"):rep(40), ("a*"):rep(40) .. "b")`,
	"lazy pattern":    `return string.match(("a"):rep(3000), ".-.-.-.-b")`,
	"balance":         `local s = ("("):rep(4000) while true do s:gsub("%b()", "", 1) end`,
	"plain find":      `local s, p = ("a"):rep(4000), ("a"):rep(2000) .. "b" while true do s:find(p, 1, true) end`,
	"comparison":      `local a, b = ("a"):rep(4000), ("a"):rep(4000) while a <= b do end`,
	"sort comparison": `table.sort({1, 2, 3}, function() while true do end end)`,
	"index chain":     `local t, k = {}, ("k"):rep(4000) for i = 1, 90 do t = setmetatable({}, {__index = t}) end while not t[k] do end`,
}

// greedy scripts use memory without end.
var greedy = map[string]string{
	"doubling":          `local s = "x" while true do s = s .. s end`,
	"doubling in pcall": `local s = "x" for i = 1, 99 do pcall(function() s = s .. s end) end return 1`,
	"rep":               `return ("x"):rep(1e12)`,
	"rep overflow":      `return ("xxxx"):rep(2 ^ 62)`,
	"format":            `local s = "x" while true do s = ("%s%s"):format(s, s) end`,
	"format %q":         `local s = '"' while true do s = ("%q"):format(s) end`,
	"gsub":              `local s = ("x"):rep(4000) return s:gsub(".", s)`,
	"table.concat":      `local s, t = ("x"):rep(4000), {} for i = 1, 2000 do t[i] = s end return table.concat(t, s)`,
	"upper":             `local s, t = ("x"):rep(4000), {} for i = 1, 1e9 do t[i] = s:upper() end`,
	"sparse store":      `local t = {} t[6e7] = 1`,
	"sparse multiple":   `local t = {} t[1], t[6e7] = 1, 1`,
	"sparse literal":    `return {[6e7] = 1}`,
	"sparse computed":   `local i = 6e7 return {[i] = 1}`,
	"sparse rawset":     `rawset({}, 6e7, 1)`,
	"sparse insert":     `table.insert({}, 6e7, 1)`,
	"sparse __newindex": `setmetatable({}, {__newindex = {}})[6e7] = 1`,
	"array":             `local t = {} for i = 1, 1e9 do t[i] = i + 0.5 for j = 1, 16 do end end`,
	"hash":              `local t = {} for i = 1, 1e9 do t["k" .. i] = i end`,
	"float keys":        `local t = {} for i = 1, 1e9 do t[i + 0.5] = i for j = 1, 16 do end end`,
	"small hashes":      `local t while true do local u = {} u.next = t or 1 u[true] = 1 t = u end`,
	"small arrays":      `local t while true do local u = {} u[1] = t or 1 t = u end`,
	"lists":             `local t while true do t = {t} end`,
	"records":           `local t = 1 while true do t = {next = t, [true] = 1} end`,
	"pinned numbers":    `local t, n = 1, 0.5 local function f() for i = 1, 16 do n = n + 1 end return n end while true do t = {t, f(), f(), f(), f()} end`,
	"closures":          `local f while true do local g = f f = function() return g end end`,
	"local functions":   `local f while true do local g = f local function h() return g end f = h end`,
	"varargs":           `local t, all = {}, {} for i = 1, 500 do t[i] = i end for i = 1, 1e9 do all[i] = {unpack(t)} end`,
	"error messages":    `local k, t = ("k"):rep(4000), {} for i = 1, 1e9 do t[i] = select(2, pcall(function() return i[k] end)) end`,
	"iterators":         `local t = {} for i = 1, 1e9 do t[i] = ("a"):gmatch(".") end`,
	"command arguments": `local s, t = ("x"):rep(4000), {} for i = 1, 7000 do t[i] = s end redis.pcall(unpack(t))`,
	"shared result":     `local t = {} for i = 1, 60 do t = {t, t} end return t`,
	"shared json":       `local t = {("x"):rep(99)} for i = 1, 60 do t = {t, t} end return cjson.encode(t)`,
	"decoded json":      `local s, t = "[" .. ('{"a":1},'):rep(400) .. "1]", {} for i = 1, 1e9 do t[i] = cjson.decode(s) end`,
}

func TestEndlessScriptsRunOutOfTime(t *testing.T) {
	for name, source := range endless {
		l := limits{time: 20 * time.Millisecond, memory: 1 << 30, text: budgets[Full].text}
		_, err := newSteppedInterpreter().run(compile(t, source), l, nil, nil, nil)
		if !errors.Is(err, timeError(l.time)) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func liveHeap() int {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// The heap is measured while the script's data is alive, as it is about to be stopped.
func TestGreedyScriptsHoldNoMoreThanTheyPaidFor(t *testing.T) {
	l := limits{time: time.Hour, memory: 2 << 20, text: 1 << 20}
	const stacks = 300 << 10
	for name, source := range greedy {
		in, s := newInterpreter(), compile(t, source)
		before, measuredAt, excess := liveHeap(), l.memory, 0
		in.clock = func() time.Duration {
			if in.script != nil && in.memory > 0 && in.memory < measuredAt/2 && measuredAt > l.memory/8 {
				measuredAt = in.memory
				excess = max(excess, liveHeap()-before-(l.memory-in.memory))
			}
			return 0
		}
		_, err := in.run(s, l, nil, nil, nil)
		if !errors.Is(err, memoryError(l.memory)) && !errors.Is(err, textError(l.text)) {
			t.Errorf("%s: got %v", name, err)
		}
		if excess > stacks {
			t.Errorf("%s: held %d bytes more than it paid for", name, excess)
		}
	}
}

func TestQuickAsksForTheFullBudget(t *testing.T) {
	for _, scripts := range []map[string]string{endless, greedy} {
		for name, source := range scripts {
			if _, err := compile(t, source).Run(Quick, nil, nil, nil); !errors.Is(err, ErrNeedsFullBudget) {
				t.Errorf("%s: got %v", name, err)
			}
		}
	}
	long := [][]byte{make([]byte, 5000)}
	if _, err := compile(t, `return #ARGV[1]`).Run(Quick, nil, long, nil); !errors.Is(err, ErrNeedsFullBudget) {
		t.Errorf("a long argument: got %v", err)
	}
}

func TestFullNamesTheLimit(t *testing.T) {
	for source, want := range map[string]string{
		endless["loop"]:        "longer than the limit of 500ms",
		greedy["sparse store"]: "more than the limit of 16384 KiB",
		greedy["rep"]:          "longer than the limit of 4096 KiB",
	} {
		if _, err := compile(t, source).Run(Full, nil, nil, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", source, err, want)
		}
	}
	cyclic := compile(t, `local t = {} t[1] = t return t`)
	if _, err := newSteppedInterpreter().run(cyclic, budgets[Full], nil, nil, nil); !errors.Is(err, errNesting) {
		t.Errorf("a cyclic result: got %v", err)
	}
}

func TestDepthAndWidthAreErrorsThatLeaveTheInterpreterWhole(t *testing.T) {
	in := newSteppedInterpreter()
	for source, want := range map[string]string{
		`local function f() return 1 + f() end f()`:                                          "stack overflow",
		`local function f() error(select(2, pcall(f)), 0) end f()`:                           "pcall is nested",
		`local t = setmetatable({}, {__index = function(t, k) return t[k] end}) return t[1]`: "stack overflow",
		`local t = {} setmetatable(t, {__tostring = tostring}) return tostring(t)`:           "stack overflow",
		`local t = {} setmetatable(t, {__newindex = t}) t.x = 1`:                             "loop in settable",
		`local function f() ("a"):gsub(".", f) end f()`:                                      "stack overflow",
		`local function f(n) if n == 0 then error("deep") end return f(n - 1) end f(1e5)`:    "deep",
		`return {1, unpack({}, 1, 8190)}`:                                                    "overflow",
		`return unpack({}, 1, 1e9)`:                                                          "too many results",
		`return unpack({}, -1e300, 1e300)`:                                                   "too many results",
		`return ("x"):rep(9000):byte(1, -1)`:                                                 "too many results",
		`return ("%999999999d"):format(1)`:                                                   "too long",
		`return ("a"):rep(300):match(("a?"):rep(300))`:                                       "too complex",
		`return cjson.decode(("["):rep(1e5))`:                                                "too many nested",
	} {
		if got := eval(t, in, source, "", nil); got[0] != '-' || !strings.Contains(got, want) {
			t.Errorf("%s: got %.200s, want %q", source, got, want)
		}
		if got := eval(t, in, `return select(2, pcall(tonumber, "4"))`, "", nil); got != "4" {
			t.Fatalf("after %s: got %s", source, got)
		}
	}
}

func TestOnlyTheListedGlobalsExist(t *testing.T) {
	got := eval(t, newSteppedInterpreter(), `local t = {} for name in pairs(_G) do t[#t + 1] = name end table.sort(t) return table.concat(t, " ")`, "", nil)
	// No io, os, debug, package, coroutine, load, loadstring, dofile, print, getfenv or collectgarbage.
	want := `"ARGV KEYS _G _VERSION assert bit cjson error getmetatable ipairs math next pairs pcall rawequal rawget rawset redis select setmetatable string table tonumber tostring type unpack xpcall"`
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestNothingOutlivesARun(t *testing.T) {
	in := newSteppedInterpreter()
	// This attacks every table that a script can reach, in every way there is to change one.
	got := eval(t, in, `
		local seen, count, changed = {[KEYS] = true, [ARGV] = true}, 0, 0
		local function attack(t)
			if type(t) ~= "table" or seen[t] then return end
			seen[t], count = true, count + 1
			local old = next(t)
			for _, change in ipairs({
				function() t.new = 1 end, function() t[old] = nil end, function() t[1], t[2] = 1, 2 end,
				function() function t:method() end end, function() rawset(t, old, 1) end,
				function() table.insert(t, 1) end, function() setmetatable(t, nil) end,
				function() setmetatable({}, {__newindex = t}).new = 1 end,
			}) do
				if pcall(change) then changed = changed + 1 end
			end
			attack(getmetatable(t))
			for _, value in pairs(t) do attack(value) end
		end
		attack(_G) attack(getmetatable(""))
		for _, change in ipairs({
			function() new = 1 end, function() type = nil end, function() function pairs() end end,
			function() setmetatable("", {}) end, function() setmetatable(cjson.null, {}) end,
		}) do
			if pcall(change) then changed = changed + 1 end
		end
		KEYS[2] = "left behind" redis.setresp(3) math.randomseed(1)
		return {count, changed}`, "", nil)
	if got != "[9 0]" {
		t.Errorf("tables reached, and changes made: got %s", got)
	}
	got = eval(t, in, `local first = math.random() math.randomseed(1) return {#KEYS, false, first ~= math.random()}`, "", nil)
	if got != "[1 nil 1]" {
		t.Errorf("the next run got %s", got)
	}
}

func TestAGoPanicStopsTheScriptAndRetiresTheInterpreter(t *testing.T) {
	for _, source := range []string{
		`pcall(redis.call, "X") return 1`,
		// gopher-lua indexes out of range when its stack overflows as a function is entered.
		`local function f(...) return f(1, ...) end pcall(f, unpack({}, 1, 4000)) return 1`,
	} {
		in := newSteppedInterpreter()
		_, err := in.run(compile(t, source), budgets[Full], nil, nil, func([][]byte, int) Reply { panic("boom") })
		if err == nil || !in.broken {
			t.Errorf("%s: got %v, and broken is %v", source, err, in.broken)
		}
	}
}

// BenchmarkQuickWorstCase reports how long the worst of the hostile scripts
// holds the loop. Each counts with its median, which leaves out the scheduler.
func BenchmarkQuickWorstCase(b *testing.B) {
	var worst time.Duration
	for b.Loop() {
		for _, scripts := range []map[string]string{endless, greedy} {
			for _, source := range scripts {
				s := compile(b, source)
				times := make([]time.Duration, 21)
				for i := range times {
					start := time.Now()
					_, _ = s.Run(Quick, nil, nil, nil)
					times[i] = time.Since(start)
				}
				slices.Sort(times)
				worst = max(worst, times[len(times)/2])
			}
		}
	}
	b.ReportMetric(float64(worst.Microseconds()), "worst-µs")
}
