package script

import (
	"bytes"
	"fmt"
	"strings"
	"sync"
	"testing"
)

func TestCompileRefusesWithOneLine(t *testing.T) {
	repeat := strings.Repeat
	for source, want := range map[string]string{
		"\nreturn +":     "user_script:2: syntax error near '+'",
		"if true then":   "near '<eof>'",
		"return 'a\n":    "user_script:",
		"\x1bLuaQ":       "user_script:1:",
		"break":          "no loop to break",
		"::a:: goto a":   "not part of Lua 5.1",
		repeat(" ", 7e4): "the limit is 65536",
		"return " + repeat("{", 3e4) + repeat("}", 3e4):  "too many syntax levels",
		"return " + repeat("- ", 3e4) + "1":              "too many syntax levels",
		"return 1" + repeat("+1", 3e4):                   "too many syntax levels",
		repeat("do ", 9000) + repeat("end ", 9000):       "too many syntax levels",
		"return {" + repeat("1,", 3e4) + "}":             "expressions",
		"return {" + repeat("function()end,", 300) + "}": "functions",
		"return {" + repeat("1,", 50) + "x = 1}":         "reorder",
		"return 1" + repeat(" ..1", 300):                 "register overflow",
	} {
		_, err := Compile([]byte(source))
		if err == nil || !strings.Contains(err.Error(), want) || strings.ContainsAny(err.Error(), "\r\n") {
			t.Errorf("%.30q: got %q, want %q", source, err, want)
		}
	}
}

func TestCacheForgetsTheOldestThatIsNotInUse(t *testing.T) {
	var cache Cache
	load := func(source string) []byte {
		s, err := cache.Load([]byte(source))
		if err != nil {
			t.Fatal(err)
		}
		return []byte(s.SHA())
	}
	used, unused := load("return 1"), load("return 2")
	if string(used) != "e0e1f9fabfc9d4800c877a703b823ac0578ff8db" {
		t.Errorf("the hash is %s", used)
	}
	for i := range 300 {
		load(fmt.Sprint("return ", i, strings.Repeat(" ", 60_000)))
		if cache.Lookup(bytes.ToUpper(used)) == nil || cache.weight > cacheWeight {
			t.Fatalf("after %d scripts the one in use is gone, or the weight is %d", i, cache.weight)
		}
	}
	if cache.Lookup(unused) != nil {
		t.Error("the unused script is still there")
	}
	if cache.Flush(); cache.Lookup(used) != nil {
		t.Error("a script survived Flush")
	}
}

func TestConcurrentRunsKeepToThemselves(t *testing.T) {
	var cache Cache
	var group sync.WaitGroup
	for id := range 16 {
		group.Go(func() {
			for range 50 {
				s, _ := cache.Load([]byte(`local t = {} t.id = ARGV[1] return t.id`))
				reply, err := s.Run(Quick, nil, words(fmt.Sprint(id)), nil)
				if err == nil && string(reply.Text) != fmt.Sprint(id) {
					t.Errorf("run %d got %s", id, show(reply))
				}
			}
		})
	}
	group.Wait()
}

func FuzzRun(f *testing.F) {
	for _, c := range asInRedis {
		f.Add(c.source)
	}
	f.Fuzz(func(t *testing.T, source string) {
		s, err := Compile([]byte(source))
		if err != nil {
			return
		}
		in := newSteppedInterpreter()
		reply, err := in.run(s, budgets[Quick], words("k"), words("3 010"), func([][]byte, int) Reply { return Reply{} })
		if in.broken {
			t.Fatal(err)
		}
		if (reply.Kind == Error || reply.Kind == Status) && bytes.ContainsAny(reply.Text, "\r\n") {
			t.Fatalf("the reply %q has two lines", reply.Text)
		}
	})
}
