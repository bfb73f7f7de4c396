package backup

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"strconv"
	"sync"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Command is the administrative command behind backup and restore. It takes
// FormatVersion, one of the verbs, and one argument. Each can be repeated safely.
const Command = "RMW.BACKUP"

const (
	// dumpVerb takes a key hash, and answers with a pageHeader and the entries from there on.
	dumpVerb = "DUMP"
	// loadVerb stores entries whose keys are absent, and answers with how many keys hold something else.
	loadVerb = "LOAD"
	// raiseVerb makes all later versions higher than its argument.
	raiseVerb = "RAISE"

	// A page has about this many bytes and keys at most, in either direction.
	pageBytes = 1 << 20
	pageKeys  = 512
	// readKeys are read at a time, until the page is full.
	readKeys = 64
)

var errUsage = fmt.Errorf("%s is for `rmwpaxos backup` and `rmwpaxos restore`", Command)

type pageHeader struct {
	// Until is the hash at which the next page starts.
	Until          uint64
	HighestVersion uint64
}

// Replica is what Command runs on.
type Replica interface {
	Do(ctx context.Context, requests []*register.Request)
	List(ctx context.Context, from uint64, limit int) (core.Listing, error)
	RaiseVersions(ctx context.Context, floor uint64) error
}

// Serve answers Command.
func Serve(ctx context.Context, r Replica, args [][]byte) ([]byte, error) {
	if len(args) != 3 {
		return nil, errUsage
	}
	if string(args[0]) != strconv.Itoa(FormatVersion) {
		return nil, fmt.Errorf("the tool has backup format %.8q, and this replica format %d; use the same release for both", args[0], FormatVersion)
	}
	verb := string(args[1])
	if verb == loadVerb {
		return load(ctx, r, args[2])
	}
	switch number, err := strconv.ParseUint(string(args[2]), 10, 64); {
	case err == nil && verb == dumpVerb && number < paxos.HashLimit:
		return dump(ctx, r, number)
	case err == nil && verb == raiseVerb && number <= maxVersion:
		return []byte("OK"), r.RaiseVersions(ctx, number)
	}
	return nil, errUsage
}

// codecs are lent for one run of an operation, since the keys of a page run on several loops at once.
var codecs = sync.Pool{New: func() any { return new(register.Codec) }}

// copying is a read that keeps the value.
type copying struct {
	stored  []byte
	version uint64
}

func (c *copying) Apply(old register.Value, env register.Env) (register.Value, bool) {
	codec := codecs.Get().(*register.Codec)
	defer codecs.Put(codec)
	c.stored, c.version = codec.Append(c.stored[:0], old), env.Version
	return register.Value{}, false
}

func dump(ctx context.Context, r Replica, from uint64) ([]byte, error) {
	listing, err := r.List(ctx, from, pageKeys)
	if err != nil {
		return nil, err
	}
	header := pageHeader{Until: listing.Until, HighestVersion: listing.Floor}
	for _, e := range listing.Entries {
		// A new key's first version is above the rounds of all others, which contention drives far beyond their versions.
		header.HighestVersion = max(header.HighestVersion, e.Version, e.Voted)
	}
	var entries []byte
	for rest := listing.Entries; len(rest) > 0; {
		if len(entries) >= pageBytes {
			header.Until = rest[0].Hash
			break
		}
		// A page ends between two hashes, since the next one starts from a hash.
		n := min(readKeys, len(rest))
		for n < len(rest) && rest[n].Hash == rest[n-1].Hash {
			n++
		}
		var requests []*register.Request
		for _, key := range (core.Listing{Entries: rest[:n]}).Candidates() {
			requests = append(requests, &register.Request{Key: key, Mode: register.Read, Op: new(copying)})
		}
		r.Do(ctx, requests)
		for _, request := range requests {
			if request.Err != nil {
				return nil, fmt.Errorf("reading key %q: %w", request.Key, request.Err)
			}
			if read := request.Op.(*copying); len(read.stored) > 0 {
				header.HighestVersion = max(header.HighestVersion, read.version)
				entries = entry{key: request.Key, stored: read.stored}.appendTo(entries)
			}
		}
		rest = rest[n:]
	}
	page, err := binary.Append(nil, binary.LittleEndian, header)
	return append(append(page, entries...), endOfEntries), err
}

// placing writes a value onto an absent key only, so that it can run again after an uncertain outcome.
type placing struct {
	stored []byte
	// taken says that the key holds something else.
	taken bool
}

func (p *placing) Apply(old register.Value, env register.Env) (register.Value, bool) {
	codec := codecs.Get().(*register.Codec)
	defer codecs.Put(codec)
	// Decoding here keeps one value in memory and not a page of them, which could be a thousand times its size.
	value, _ := codec.Decode(p.stored) // load has checked it
	if env.Passed(value.Deadline) {
		value.Kind, value.Deadline, value.Data = register.Absent, 0, nil
	}
	if old.Kind != register.Absent || len(old.Receipts) > 0 {
		p.taken = old.Kind != value.Kind || old.Deadline != value.Deadline || !bytes.Equal(old.Data, value.Data)
		return register.Value{}, false
	}
	p.taken = false
	value.Data = bytes.Clone(value.Data)
	return value, value.Kind != register.Absent || len(value.Receipts) > 0
}

func load(ctx context.Context, r Replica, entries []byte) ([]byte, error) {
	var codec register.Codec
	var requests []*register.Request
	input := bufio.NewReader(bytes.NewReader(entries))
	err := readEntries(input, func(e entry) error {
		if len(requests) == pageKeys {
			return fmt.Errorf("%w: more than %d keys at once", errMalformed, pageKeys)
		}
		requests = append(requests, &register.Request{Key: bytes.Clone(e.key), Op: &placing{stored: bytes.Clone(e.stored)}})
		_, err := e.value(&codec)
		return err
	})
	if err == nil {
		err = readEnd(input)
	}
	if err != nil {
		return nil, err
	}
	r.Do(ctx, requests)

	var taken uint64
	for _, request := range requests {
		if request.Err != nil {
			// "Not applied" would be untrue of the other keys.
			return nil, fmt.Errorf("%w: writing key %q: %s", register.ErrUncertain, request.Key, request.Err.Error())
		}
		if request.Op.(*placing).taken {
			taken++
		}
	}
	return strconv.AppendUint(nil, taken, 10), nil
}
