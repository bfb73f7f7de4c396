package command

import (
	"math"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// unit is how a command counts time.
type unit struct {
	millis   int64
	absolute bool
}

var (
	seconds     = unit{1000, false}
	millis      = unit{1, false}
	unixSeconds = unit{1000, true}
	unixMillis  = unit{1, true}
)

// deadline turns an amount into Unix milliseconds, unless they overflow.
func (u unit) deadline(amount, now int64) (int64, bool) {
	if amount > math.MaxInt64/u.millis || amount < math.MinInt64/u.millis {
		return 0, false
	}
	if u.absolute {
		now = 0
	}
	return addInts(amount*u.millis, now)
}

func invalidExpiry(name string) error {
	return Refusal("ERR invalid expire time in '" + name + "' command")
}

// expiryOption is EX, PX, EXAT or PXAT with its argument.
type expiryOption struct {
	unit   unit
	amount []byte
}

func (o expiryOption) given() bool { return o.unit != unit{} }

// parse takes the first two arguments if they are such an option, and agree with an earlier one.
func (o *expiryOption) parse(args [][]byte) bool {
	var u unit
	switch {
	case Is(args[0], "ex"):
		u = seconds
	case Is(args[0], "px"):
		u = millis
	case Is(args[0], "exat"):
		u = unixSeconds
	case Is(args[0], "pxat"):
		u = unixMillis
	default:
		return false
	}
	if len(args) < 2 || o.given() && o.unit != u {
		return false
	}
	o.unit, o.amount = u, args[1]
	return true
}

// deadline is zero if the option was not given.
func (o expiryOption) deadline(now int64, name string) (int64, error) {
	if !o.given() {
		return 0, nil
	}
	amount, ok := ParseInt(o.amount)
	if !ok {
		return 0, errNotInt
	}
	deadline, ok := o.unit.deadline(amount, now)
	if !ok || amount <= 0 {
		return 0, invalidExpiry(name)
	}
	return deadline, nil
}

func (j *Job) expireAt(deadline int64) {
	if deadline <= j.env.Earliest() {
		j.remove()
	} else {
		j.value.Deadline, j.wrote = deadline, true
	}
}

// persist reports whether there was a deadline.
func (j *Job) persist() bool {
	if j.value.Deadline == 0 {
		return false
	}
	j.value.Deadline, j.wrote = 0, true
	return true
}

func persist(j *Job, _ [][]byte) error {
	j.Out.Flag(j.persist())
	return nil
}

func getEx(j *Job, args [][]byte) error {
	var expiry expiryOption
	forever := false
	for rest := args[2:]; len(rest) > 0; rest = rest[1:] {
		switch {
		case Is(rest[0], "persist") && !expiry.given():
			forever = true
		case !forever && expiry.parse(rest):
			rest = rest[1:]
		default:
			return ErrSyntax
		}
	}
	if j.value.Kind != register.String {
		return get(j, args)
	}
	deadline, err := expiry.deadline(j.env.Now, "getex")
	if err != nil {
		return err
	}
	j.replyString()
	if forever {
		j.persist()
	} else if expiry.given() {
		j.expireAt(deadline)
	}
	return nil
}

type expireOptions struct{ nx, xx, gt, lt bool }

func parseExpire(args [][]byte) (o expireOptions, err error) {
	for _, arg := range args {
		switch {
		case Is(arg, "nx"):
			o.nx = true
		case Is(arg, "xx"):
			o.xx = true
		case Is(arg, "gt"):
			o.gt = true
		case Is(arg, "lt"):
			o.lt = true
		default:
			return o, Refusal("ERR Unsupported option " + Excerpt(arg))
		}
	}
	if o.nx && (o.xx || o.gt || o.lt) {
		return o, Refusal("ERR NX and XX, GT or LT options at the same time are not compatible")
	}
	if o.gt && o.lt {
		return o, Refusal("ERR GT and LT options at the same time are not compatible")
	}
	return o, nil
}

func (o expireOptions) allow(old, next int64) bool {
	if old == 0 {
		return !o.xx && !o.gt
	}
	return !o.nx && (!o.gt || next > old) && (!o.lt || next < old)
}

func expire(name string, u unit) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		options, err := parseExpire(args[3:])
		if err != nil {
			return err
		}
		amount, ok := ParseInt(args[2])
		if !ok {
			return errNotInt
		}
		deadline, ok := u.deadline(amount, j.env.Now)
		if !ok {
			return invalidExpiry(name)
		}
		allowed := j.exists() && options.allow(j.value.Deadline, deadline)
		if allowed && !u.absolute && amount <= 0 {
			j.remove()
		} else if allowed {
			j.expireAt(deadline)
		}
		j.Out.Flag(allowed)
		return nil
	}
}

func ttl(u unit) func(*Job, [][]byte) error {
	return func(j *Job, _ [][]byte) error {
		switch left := j.value.Deadline; {
		case !j.exists():
			j.Out.Int(-2)
		case left == 0:
			j.Out.Int(-1)
		default:
			if !u.absolute {
				left = max(left-j.env.Now, 0)
			}
			j.Out.Int(int64((uint64(left) + uint64(u.millis/2)) / uint64(u.millis)))
		}
		return nil
	}
}
