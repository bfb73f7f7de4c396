package command

import (
	"math"
	"strconv"
)

func ping(j *Job, args [][]byte) error {
	switch len(args) {
	case 1:
		j.Out.Status("PONG")
	case 2:
		j.Out.Bulk(args[1])
	default:
		return WrongArity("ping")
	}
	return nil
}

func echo(j *Job, args [][]byte) error {
	j.Out.Bulk(args[1])
	return nil
}

func clock(j *Job, _ [][]byte) error {
	j.Out.Array(2)
	j.Out.Text(strconv.FormatInt(j.env.Now/1000, 10))
	j.Out.Text(strconv.FormatInt(j.env.Now%1000*1000, 10))
	return nil
}

func selectDB(j *Job, args [][]byte) error {
	switch index, ok := ParseInt(args[1]); {
	case !ok:
		return errNotInt
	case index < math.MinInt32 || index > math.MaxInt32:
		return Refusal("ERR value is out of range, value must between -2147483648 and 2147483647")
	case index != 0:
		return Refusal("ERR DB index is out of range")
	}
	j.Out.OK()
	return nil
}

// unwatch is UNWATCH inside a transaction, where it comes too late to matter.
func unwatch(j *Job, _ [][]byte) error {
	j.Out.OK()
	return nil
}
