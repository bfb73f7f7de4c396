package command

import (
	"bytes"
	"errors"
	"strings"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/script"
)

// scriptWork is what a run counts towards quickWork, so that a transaction fits only a few.
const scriptWork = quickWork / 8

// ErrNoScript refuses a call whose script is not in the cache.
const ErrNoScript Refusal = "NOSCRIPT No matching script. Please use EVAL."

const errUndeclared Refusal = "CROSSSLOT a script may use one key, which it must declare in KEYS"

// Scripts is a script.Cache, or its Known view.
type Scripts interface {
	Lookup(sha []byte) *script.Script
	// Load returns nil and no error if it does not compile and lacks the script.
	Load(source []byte) (*script.Script, error)
}

func (c *Call) resolveScript(scripts Scripts) (err error) {
	source, byHash := c.Args[1], strings.HasPrefix(c.Spec.Name, "evalsha")
	switch count, ok := ParseInt(c.Args[2]); {
	case byHash && len(source) != 40:
		return ErrNoScript
	case !ok:
		return errNotInt
	case count > int64(len(c.Args)-3):
		return Refusal("ERR Number of keys can't be greater than number of args")
	case count < 0:
		return Refusal("ERR Number of keys can't be negative")
	default:
		err = c.addAll(Keys{First: 3, Last: 2 + int(count), Step: 1}, c.Args)
	}
	switch {
	case err != nil:
	case !byHash:
		c.script, err = LoadScript(scripts, source)
	default:
		c.script = scripts.Lookup(source)
	}
	if err == nil && c.script == nil {
		return ErrNoScript
	}
	return err
}

// LoadScript compiles a script into the cache, or refuses it.
func LoadScript(scripts Scripts, source []byte) (*script.Script, error) {
	s, err := scripts.Load(source)
	if err != nil {
		return nil, Refusal("ERR " + err.Error())
	}
	return s, nil
}

func eval(j *Job, args [][]byte) error {
	if !j.afford(scriptWork) {
		return nil
	}
	budget := script.Quick
	if j.Overdue != nil {
		budget = script.Full
	}
	count, _ := ParseInt(args[2])
	start, resp3 := len(j.Out.Buf), j.Out.RESP3
	j.borrowed = true
	reply, err := j.Call.script.Run(budget, args[3:3+count], args[3+count:], func(args [][]byte, protocol int) script.Reply {
		j.Out.Buf, j.Out.RESP3 = j.Out.Buf[:start], protocol == 3
		if err := j.callFromScript(args); err != nil {
			return script.Reply{Kind: script.Error, Text: []byte(err.Error())}
		}
		reply, _ := cutReply(j.Out.Buf[start:])
		return reply
	})
	j.Out.Buf, j.Out.RESP3, j.borrowed = j.Out.Buf[:start], resp3, false
	switch {
	case j.Err != nil:
	case errors.Is(err, script.ErrNeedsFullBudget):
		j.Err = ErrSlow
	case err != nil:
		j.Err = err
	default:
		j.Out.scriptReply(reply)
	}
	return nil
}

// callFromScript runs redis.call. Once the job has given up, the rest of the script runs for nothing.
func (j *Job) callFromScript(args [][]byte) error {
	spec := Lookup(args[0])
	var target Target
	switch {
	case j.Err != nil:
	case spec == nil:
		return Refusal("ERR Unknown Redis command called from script")
	case !spec.Accepts(len(args)):
		return Refusal("ERR Wrong number of args calling Redis command from script")
	case !spec.Pure() || spec.Has(alone|scripted|Blocking) || spec.Name == "unwatch":
		return Refusal("ERR This Redis command is not allowed from script")
	case spec.Has(Writes) && !j.Call.Spec.Has(Writes):
		return Refusal("ERR Write commands are not allowed from read-only scripts.")
	case target.addAll(spec.Keys, args) != nil, target.HasKey && (!j.Call.HasKey || !bytes.Equal(target.Key, j.Call.Key)):
		j.Err = errUndeclared
	default:
		j.step(spec, args)
	}
	return j.Err
}

// cutReply reads back what a command has just written.
func cutReply(data []byte) (r script.Reply, rest []byte) {
	line, rest, _ := bytes.Cut(data, []byte("\r\n"))
	n, _ := ParseInt(line[1:])
	switch kind := line[0]; {
	case kind == '+':
		return script.Reply{Kind: script.Status, Text: line[1:]}, rest
	case kind == '-':
		return script.Reply{Kind: script.Error, Text: line[1:]}, rest
	case kind == ':':
		return script.Reply{Kind: script.Integer, Integer: n}, rest
	case kind == ',':
		double, _ := parseScore(line[1:])
		return script.Reply{Kind: script.Double, Double: double}, rest
	case kind == '_' || n < 0:
		return script.Reply{Kind: script.Nil}, rest
	case kind == '$':
		return script.Reply{Kind: script.Bulk, Text: rest[:n]}, rest[n+2:]
	case kind == '%':
		r.Kind, n = script.Map, 2*n
	case kind == '~':
		r.Kind = script.Set
	default:
		r.Kind = script.Array
	}
	r.Elements = make([]script.Reply, n)
	for i := range r.Elements {
		r.Elements[i], rest = cutReply(rest)
	}
	return r, rest
}

func (w *Writer) scriptReply(r script.Reply) {
	switch r.Kind {
	case script.Nil:
		w.Null()
	case script.Integer:
		w.Int(r.Integer)
	case script.Bulk:
		w.Bulk(r.Text)
	case script.Status:
		w.Status(string(r.Text))
	case script.Error:
		w.Error(string(r.Text))
	case script.Boolean:
		w.boolean(r.Integer != 0)
	case script.Double:
		w.score(r.Double)
	case script.Array:
		w.Array(len(r.Elements))
	case script.Set:
		w.Set(len(r.Elements))
	case script.Map:
		w.Map(len(r.Elements) / 2)
	}
	for _, element := range r.Elements {
		w.scriptReply(element)
	}
}
