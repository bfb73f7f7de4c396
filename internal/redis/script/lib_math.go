package script

import (
	"math"
	"math/bits"
	"math/rand/v2"

	lua "github.com/yuin/gopher-lua"
)

func (in *interpreter) openMath() *lua.LTable {
	t := in.sealed(mathLibrary)
	t.RawSetString("pi", lua.LNumber(math.Pi))
	t.RawSetString("huge", lua.LNumber(math.Inf(1)))
	return t
}

var mathLibrary = library{
	"abs": unary(math.Abs), "ceil": unary(math.Ceil), "floor": unary(math.Floor), "sqrt": unary(math.Sqrt),
	"exp": unary(math.Exp), "log": unary(math.Log), "log10": unary(math.Log10),
	"sin": unary(math.Sin), "cos": unary(math.Cos), "tan": unary(math.Tan),
	"asin": unary(math.Asin), "acos": unary(math.Acos), "atan": unary(math.Atan),
	"sinh": unary(math.Sinh), "cosh": unary(math.Cosh), "tanh": unary(math.Tanh),
	"deg":  unary(func(x float64) float64 { return x / (math.Pi / 180) }),
	"rad":  unary(func(x float64) float64 { return x * (math.Pi / 180) }),
	"fmod": binary(math.Mod), "pow": binary(math.Pow), "atan2": binary(math.Atan2),
	"min": fold(frame.number, math.Min), "max": fold(frame.number, math.Max),
	"ldexp": func(c frame) int { return c.giveNumber(math.Ldexp(c.number(1), c.integer(2))) },
	"frexp": func(c frame) int {
		fraction, exponent := math.Frexp(c.number(1))
		return c.give(lua.LNumber(fraction), lua.LNumber(exponent))
	},
	"modf": func(c frame) int {
		whole, fraction := math.Modf(c.number(1))
		return c.give(lua.LNumber(whole), lua.LNumber(fraction))
	},
	"random": mathRandom,
	"randomseed": func(c frame) int {
		c.random = rand.New(rand.NewPCG(math.Float64bits(c.number(1)), 0))
		return 0
	},
}

func unary(f func(float64) float64) builtin {
	return func(c frame) int { return c.giveNumber(f(c.number(1))) }
}

func binary(f func(a, b float64) float64) builtin {
	return func(c frame) int { return c.giveNumber(f(c.number(1), c.number(2))) }
}

// fold combines one or more arguments.
func fold[N float64 | int32](arg func(frame, int) N, combine func(a, b N) N) builtin {
	return func(c frame) int {
		result := arg(c, 1)
		for n := 2; n <= c.count(); n++ {
			c.work(instructionWork)
			result = combine(result, arg(c, n))
		}
		return c.giveNumber(float64(result))
	}
}

func mathRandom(c frame) int {
	if c.random == nil {
		c.random = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	}
	if c.count() == 0 {
		return c.giveNumber(c.random.Float64())
	}
	low, high := 1, c.integer(1)
	if c.count() > 1 {
		low, high = high, c.integer(2)
	}
	if low > high {
		c.badArgument(c.count(), "interval is empty")
	}
	return c.giveNumber(float64(low + c.random.IntN(high-low+1)))
}

// bitLibrary is LuaBitOp, which works on signed 32-bit numbers.
var bitLibrary = library{
	"tobit":   func(c frame) int { return c.giveNumber(float64(c.bits(1))) },
	"bnot":    func(c frame) int { return c.giveNumber(float64(^c.bits(1))) },
	"band":    fold(frame.bits, func(a, b int32) int32 { return a & b }),
	"bor":     fold(frame.bits, func(a, b int32) int32 { return a | b }),
	"bxor":    fold(frame.bits, func(a, b int32) int32 { return a ^ b }),
	"lshift":  shift(func(x uint32, by int) uint32 { return x << by }),
	"rshift":  shift(func(x uint32, by int) uint32 { return x >> by }),
	"arshift": shift(func(x uint32, by int) uint32 { return uint32(int32(x) >> by) }),
	"rol":     shift(bits.RotateLeft32),
	"ror":     shift(func(x uint32, by int) uint32 { return bits.RotateLeft32(x, -by) }),
}

func (c frame) bits(n int) int32 { return int32(truncate(math.RoundToEven(c.number(n)))) }

func shift(f func(x uint32, by int) uint32) builtin {
	return func(c frame) int { return c.giveNumber(float64(int32(f(uint32(c.bits(1)), int(c.bits(2)&31))))) }
}
