package command

import "github.com/rmwpaxos/rmwpaxos/internal/protocol/register"

// A job has one key, so where these commands are given several, they are all the same.

func del(j *Job, _ [][]byte) error {
	j.Out.Flag(j.remove())
	return nil
}

func exists(j *Job, args [][]byte) error {
	if j.exists() {
		j.Out.Int(int64(len(args) - 1))
	} else {
		j.Out.Int(0)
	}
	return nil
}

var typeNames = [...]string{
	register.Absent: "none", register.String: "string", register.Set: "set", register.Hash: "hash", register.List: "list", register.SortedSet: "zset",
}

// TypeName is what TYPE calls a kind.
func TypeName(kind register.Kind) string { return typeNames[kind] }

func typeOf(j *Job, _ [][]byte) error {
	j.Out.Status(TypeName(j.value.Kind))
	return nil
}

func rename(j *Job, _ [][]byte) error {
	if !j.exists() {
		return errNoSuchKey
	}
	j.Out.OK()
	return nil
}

func renameNX(j *Job, _ [][]byte) error {
	if !j.exists() {
		return errNoSuchKey
	}
	j.Out.Int(0)
	return nil
}

func copyKey(*Job, [][]byte) error {
	return Refusal("ERR source and destination objects are the same")
}
