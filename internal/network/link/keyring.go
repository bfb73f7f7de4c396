package link

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
)

// KeySize is the length of a cluster key, in bytes.
const KeySize = 32

const (
	// generationBits retires a subkey after 2^24 datagrams, well within what AES-GCM allows.
	generationBits = 24
	// maxSubkeys bounds each of the two halves of the cache of peers' subkeys.
	maxSubkeys = 2048
)

type clusterKey struct {
	secret [KeySize]byte
	id     uint32
}

// subkeyName is what a datagram's header says about its key.
type subkeyName struct {
	session    [16]byte
	generation uint64
	keyID      uint32
}

// keyring seals and opens datagrams. A nonce never repeats under a subkey:
// each session has its own subkeys, and its counter only rises.
type keyring struct {
	session [16]byte
	keys    []clusterKey
	counter uint64
	sealer  cipher.AEAD // for the counter's generation; nil until needed

	// When recent is full it becomes older, so subkeys in use stay.
	recent, older map[subkeyName]cipher.AEAD

	digester    cipher.AEAD
	digestNonce [12]byte
	digestTag   [tagSize]byte
}

func (k *keyring) set(secrets [][]byte) error {
	if len(secrets) > 0 && k.session == [16]byte{} {
		return errors.New("a link with a cluster key needs a random session")
	}
	keys := make([]clusterKey, len(secrets))
	for i, secret := range secrets {
		if len(secret) != KeySize {
			return fmt.Errorf("cluster key %d has %d bytes, not %d; make one with `rmwpaxos keygen`", i+1, len(secret), KeySize)
		}
		keys[i] = clusterKey{secret: [KeySize]byte(secret), id: order.Uint32(derive(secret, "rmwpaxos key id", nil))}
	}
	*k = keyring{session: k.session, counter: k.counter, keys: keys}
	return nil
}

func (k *keyring) sealed() bool { return len(k.keys) > 0 }

// overhead returns the bytes before and after a datagram's frames.
func (k *keyring) overhead() (header, trailer int) {
	if k.sealed() {
		return sealedHeaderSize, tagSize
	}
	return headerSize, checksumSize
}

// seal encrypts a datagram in place, and appends its tag.
func (k *keyring) seal(datagram []byte) []byte {
	key := &k.keys[0]
	if k.sealer == nil || k.counter%(1<<generationBits) == 0 {
		k.sealer = key.subkey(k.session, k.counter>>generationBits)
	}
	datagram[flagsAt] = flagSealed
	copy(datagram[sessionAt:], k.session[:])
	order.PutUint32(datagram[keyIDAt:], key.id)
	order.PutUint64(datagram[counterAt:], k.counter)
	k.counter++
	header, frames := datagram[:sealedHeaderSize], datagram[sealedHeaderSize:]
	// The outbox left room for the tag.
	return datagram[:sealedHeaderSize+len(k.sealer.Seal(frames[:0], header[keyIDAt:], frames, header))]
}

// open decrypts a datagram in place.
func (k *keyring) open(datagram []byte) (frames []byte, why cause) {
	if len(datagram) < sealedHeaderSize+tagSize {
		return nil, malformed
	}
	header, sealed := datagram[:sealedHeaderSize], datagram[sealedHeaderSize:]
	name := subkeyName{
		session:    [16]byte(header[sessionAt:]),
		generation: order.Uint64(header[counterAt:]) >> generationBits,
		keyID:      order.Uint32(header[keyIDAt:]),
	}
	subkey, isRecent := k.recent[name]
	if !isRecent {
		if subkey = k.findSubkey(name); subkey == nil {
			return nil, wrongKey
		}
	}
	frames, err := subkey.Open(sealed[:0], header[keyIDAt:], sealed, header)
	if err != nil {
		return nil, damaged
	}
	// Only a holder of the key gets a place in the cache.
	if !isRecent {
		if k.recent == nil || len(k.recent) == maxSubkeys {
			k.older, k.recent = k.recent, map[subkeyName]cipher.AEAD{}
		}
		k.recent[name] = subkey
	}
	return frames, accepted
}

func (k *keyring) findSubkey(name subkeyName) cipher.AEAD {
	if subkey, ok := k.older[name]; ok {
		return subkey
	}
	for i := range k.keys {
		if k.keys[i].id == name.keyID {
			return k.keys[i].subkey(name.session, name.generation)
		}
	}
	return nil
}

// digest names a message by its content. It is a GMAC under a key of this
// session: as fast as a plain hash, but users cannot choose values that collide
// and so have the fragments of two messages mixed.
func (k *keyring) digest(msg []byte) [tagSize]byte {
	if k.digester == nil {
		var secret []byte
		if k.sealed() {
			secret = k.keys[0].secret[:]
		}
		k.digester = newGCM(derive(secret, "rmwpaxos fragment", k.session[:]))
	}
	return [tagSize]byte(k.digester.Seal(k.digestTag[:0], k.digestNonce[:], nil, msg))
}

func (c *clusterKey) subkey(session [16]byte, generation uint64) cipher.AEAD {
	return newGCM(derive(c.secret[:], "rmwpaxos datagram", order.AppendUint64(session[:], generation)))
}

// derive returns 32 bytes that depend on all three inputs.
func derive(secret []byte, purpose string, context []byte) []byte {
	mac := hmac.New(sha256.New, secret)
	mac.Write(append([]byte(purpose), context...))
	return mac.Sum(nil)
}

func newGCM(key []byte) cipher.AEAD {
	block, err := aes.NewCipher(key)
	if err != nil {
		panic(err) // derive returns a valid length
	}
	gcm, err := cipher.NewGCM(block)
	if err != nil {
		panic(err) // AES has the block size that GCM needs
	}
	return gcm
}
