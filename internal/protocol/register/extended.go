package register

import "bytes"

// The first release refuses every request on a kind above Hash: DEL too, and with it any SCAN or
// backup of the cluster. So a later kind is stored as a hash whose data starts with extendedMark
// and the kind. No hash starts that way, so whoever does not know the kind refuses to look inside
// the value, and can still list, copy, expire, replace and delete it.
const extendedMark = "\x80\x00"

// disguise returns a value of a kind above Hash as it is stored. Its data is good until the next call.
func (c *Codec) disguise(v Value) Value {
	c.disguised = append(append(append(c.disguised[:0], extendedMark...), byte(v.Kind)), v.Data...)
	v.Kind, v.Data = Hash, c.disguised
	return v
}

// reveal undoes disguise. The kind of a later release stays a hash.
func (v *Value) reveal() {
	if rest, marked := bytes.CutPrefix(v.Data, []byte(extendedMark)); marked && len(rest) > 0 {
		if kind := Kind(rest[0]); Hash < kind && kind <= lastKind {
			v.Kind, v.Data = kind, rest[1:]
		}
	}
}
