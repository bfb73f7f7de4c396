//go:build integration

package redis_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

var (
	listTemplates = lines(`
lpush K <element *element
rpush K <element <element *element
lpushx K <element *element
rpushx K <element
lpop K
rpop K
lpop K <amount
rpop K <amount
llen K
lindex K <index
lrange K <index <index
lpos K <element *searchoption
lset K <index <element
linsert K <side <element <element
lrem K <index <element
ltrim K <index <index
lmove K K <end <end
rpoplpush K K
lmpop 1 K <end *popoption
lmpop 2 K K <end
lmpop <badnumkeys K <end`)

	scoreTemplates = lines(`
zadd K <score <member <score <member *scored
zadd K *addoption <score <member *scored
zadd K *addoption incr <score <member
zincrby K <score <member
zrem K <member *member
zcard K
zscore K <member
zmscore K <member *member
zrank K <member
zrevrank K <member
zcount K <bound <bound
zrange K <index <index *rankoption
zrange K <bound <bound byscore *rangeoption
zrevrange K <index <index *rankoption
zrangebyscore K <bound <bound *rangeoption
zrevrangebyscore K <bound <bound *rangeoption
zremrangebyrank K <index <index
zremrangebyscore K <bound <bound
zpopmin K
zpopmax K
zpopmin K <amount
zpopmax K <amount
zrandmember K
zrandmember K <count
zrandmember K <count withscores
zscan K <cursor *scanoption
zmpop 1 K <extreme *popoption
zmpop 2 K K <extreme
zmpop <badnumkeys K <extreme
zrangestore K K <index <index *rankoption
zrangestore K K <bound <bound byscore *rangeoption
zunion 1 K weights <score *combineoption
zunion 2 K K *combineoption
zinter 2 K K weights <score <score *combineoption
zunion <badnumkeys K
zdiff 1 K *combineoption
zdiff 2 K K
zunionstore K 2 K K weights <score <score *combineoption
zinterstore K 1 K *combineoption
zinterstore K <badnumkeys K
zdiffstore K 1 K *combineoption
zdiffstore K 2 K K
zintercard 1 K limit <amount
zintercard 2 K K *combineoption`)

	// Redis defines ranges by name only where all scores are equal.
	nameTemplates = lines(`
zadd K 0 <member 0 <member 0 <member
zlexcount K <name <name
zrange K <name <name bylex *rangeoption
zrangebylex K <name <name *rangeoption
zrevrangebylex K <name <name *rangeoption
zrangestore K K <name <name bylex *rangeoption
zremrangebylex K <name <name`)

	bitTemplates = lines(`
setbit K <bitoffset <bit
getbit K <bitoffset
bitcount K
bitcount K <index <index
bitcount K <bitindex <bitindex <unit
bitpos K <bit
bitpos K <bit <index
bitpos K <bit <index <index
bitpos K <bit <bitindex <bitindex <unit
bitfield K *fieldop
bitfield K overflow <overflow <fieldop <fieldop *fieldop
bitfield_ro K get <fieldtype <fieldoffset *fieldop
bitop <bitop K K
bitop <bitop K K K`)
)

// choice is a pool of templates, of which the odd ones are drawn one time in ten.
type choice struct{ usual, odd []string }

func words(text string) []string { return strings.Split(text, ",") }

var choices = map[string]choice{
	"element":    {words("1,2,3,-"), words("<value")},
	"index":      {words("0,0,1,2,3,5,9,-1,-1,-2,-3,-6,-20"), words("<int")},
	"amount":     {words("0,1,2,3"), words("<count")},
	"side":       {words("before,after"), words("left")},
	"end":        {words("left,right"), words("min")},
	"extreme":    {words("min,max"), words("left")},
	"badnumkeys": {words("0,-1,x,9"), words("9223372036854775807")},
	"popoption":  {words("count <amount"), words("count")},

	// Redis 7.0 overflows on the lowest integer as a rank, which later releases refuse too.
	"rank":         {words("1,2,3,-1,-2,-3"), words("0,x,9223372036854775807,-9223372036854775807")},
	"searchoption": {words("rank <rank,count <amount,maxlen <amount"), words("rank")},

	"score":         {words("0,1,2,3,-1,1.5,0.1,1800000000123,inf,-inf"), words("<float,+inf,1e309,1e-320,0x,0x1p-1080,0X.8,1e17,0e9,0x1_0")},
	"scored":        {words("<score <member"), words("<score")},
	"addoption":     {words("nx,xx,gt,lt,ch,ch"), words("incr")},
	"bound":         {words("0,1,2,(1,(2,(0,1.5,-inf,-inf,+inf,+inf,(inf,(-inf"), words("<float,(,[1,((1,(1e999")},
	"name":          {words("-,-,+,+,[1,(1,[2,(-1,[,(,[[,[*"), words("<member,+1,-1")},
	"rankoption":    {words("withscores,rev"), words("limit <index <index")},
	"rangeoption":   {words("withscores,rev,limit <amount <index"), words("byscore,limit 1,limit <index <index")},
	"combineoption": {words("withscores,aggregate sum,aggregate min,aggregate max"), words("aggregate x,aggregate,weights <score")},

	"bit":         {words("0,1"), words("2,-1,x")},
	"bitoffset":   {words("0,1,7,8,9,15,23,70,100"), words("-1,x,#1,4294967296,9223372036854775807")},
	"bitindex":    {words("0,1,5,7,8,13,40,-1,-2,-9,-30,-999,999"), words("x")},
	"unit":        {words("bit,bit,byte"), words("x")},
	"bitop":       {words("and,or,xor,not"), words("x")},
	"overflow":    {words("wrap,sat,fail"), words("x")},
	"fieldtype":   {words("<width"), words("<badwidth")},
	"fieldoffset": {words("0,0,3,8,#0,#1"), words("<bitoffset,#,#-1,#4294967296")},
	// Redis 7.0 itself overflows when it sets a narrower field to less than -2^62, and saturates upwards.
	"fieldvalue": {words("0,1,-1,7,8,-8,-9,127,128,255,256,-129,9223372036854775807,-4611686018427387904"), words("x")},
	"fieldop": {
		words("get <fieldtype <fieldoffset,set <fieldtype <fieldoffset <fieldvalue,incrby <fieldtype <fieldoffset <int,incrby <fieldtype 0 <index"),
		words("overflow <overflow,get,overflow"),
	},
}

func (g *generator) choose(c choice) []string {
	if g.IntN(10) == 0 {
		return g.expand(g.pick(c.odd))
	}
	return g.expand(g.pick(c.usual))
}

// theme is the commands for one type. Drawn among all others, they would mostly meet another type or a short value.
type theme struct {
	templates  []string
	fill, show string
}

var themes = []theme{
	{listTemplates, "rpush K <element <element <element <element", "lrange K 0 -1"},
	{scoreTemplates, "zadd K <score <member <score <member <score <member", "zrange K 0 -1 withscores"},
	{scoreTemplates, "zadd K 1 <member 2 <member 2 <member 3 <member", "zrange K 0 -1 withscores"},
	{nameTemplates, nameTemplates[0], "zrange K 0 -1"},
	{bitTemplates, "append K <member", "get K"},
}

// dwell stays with a theme for a while, and compares the value after each command.
func (c *comparison) dwell(g *generator, t theme) {
	c.check("del", g.key)
	for range 30 {
		if g.IntN(3) == 0 {
			c.check(g.expand(t.fill)...)
		}
		template := g.pick(t.templates)
		switch args := g.command(template); {
		case g.IntN(8) == 0:
			c.check("pexpireat", g.key, "99999999999999")
			c.check(args...)
			c.check("pexpiretime", g.key)
		case g.IntN(5) == 0 && queueable(template):
			script := fmt.Sprintf("redis.setresp(%d) return redis.pcall(unpack(ARGV))", 2+g.IntN(2))
			c.check(slices.Concat([]string{"eval", script, "1", g.key}, args)...)
		default:
			c.check(args...)
		}
		c.check(g.expand(t.show)...)
	}
}

// scannedScores compares ZSCAN's scores as numbers, since Redis spells them by how it has stored the set.
func scannedScores(r reply) reply {
	if r = scanned(2)(r); len(r.elements) == 2 {
		for pair := range slices.Chunk(r.elements[1].elements, 2) {
			if score, err := strconv.ParseFloat(pair[1].text[1:], 64); err == nil {
				pair[1].text = fmt.Sprint(score)
			}
		}
	}
	return r
}
