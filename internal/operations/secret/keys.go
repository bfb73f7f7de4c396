package secret

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
)

const (
	keySize = 32
	// Every key is tried on a datagram that none opens, so there must be few.
	maxKeys = 4
)

// Keys are the cluster keys of one file. The first seals, and all open.
type Keys [][keySize]byte

// NewKey returns a random key, as a line of a key file without its newline.
func NewKey() string {
	var key [keySize]byte
	_, _ = rand.Read(key[:]) // It never fails.
	return base64.StdEncoding.EncodeToString(key[:])
}

// ReadKeys reads a key file: one key per line, in base64 or hex. Blank lines
// and those that start with # are skipped. No path means no keys.
func ReadKeys(path string) (Keys, error) {
	if path == "" {
		return nil, nil
	}
	lines, err := readLines(path)
	if err != nil {
		return nil, err
	}
	var keys Keys
	for i, line := range lines {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		key, err := hex.DecodeString(line)
		if err != nil {
			key, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(line, "="))
		}
		if err != nil || len(key) != keySize {
			return nil, fmt.Errorf("%s: line %d is not a key of %d bytes in base64 or hex; make one with `rmwpaxos keygen`", path, i+1, keySize)
		}
		if !slices.Contains(keys, [keySize]byte(key)) {
			keys = append(keys, [keySize]byte(key))
		}
	}
	switch {
	case len(keys) == 0:
		return nil, fmt.Errorf("%s holds no key; make one with `rmwpaxos keygen`", path)
	case len(keys) > maxKeys:
		return nil, fmt.Errorf("%s holds %d keys, and the limit is %d; remove those no longer in use", path, len(keys), maxKeys)
	}
	return keys, nil
}

// Gossip returns the keys for memberlist.
func (k Keys) Gossip() [][]byte { return k.derive("rmwpaxos gossip 1") }

// Fabric returns the keys for datagrams between proposers and acceptors.
func (k Keys) Fabric() [][]byte { return k.derive("rmwpaxos fabric 1") }

// derive keeps two protocols, each with its own nonces, off one key.
func (k Keys) derive(purpose string) (derived [][]byte) {
	for _, key := range k {
		mac := hmac.New(sha256.New, key[:])
		mac.Write([]byte(purpose))
		derived = append(derived, mac.Sum(nil))
	}
	return derived
}
