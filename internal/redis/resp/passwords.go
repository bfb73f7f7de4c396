package resp

import (
	"crypto/sha256"
	"crypto/subtle"
)

// digest stands for a password. Comparing digests hides its length too.
type digest [sha256.Size]byte

// SetPasswords replaces those that a server with a Password accepts. Clients that have authenticated stay so.
func (s *Server) SetPasswords(passwords []string) {
	digests := make([]digest, len(passwords))
	for i, password := range passwords {
		digests[i] = sha256.Sum256([]byte(password))
	}
	s.passwords.Store(&digests)
}

func (s *Server) accepts(password []byte) bool {
	given, matches := sha256.Sum256(password), 0
	for _, known := range *s.passwords.Load() {
		matches |= subtle.ConstantTimeCompare(given[:], known[:])
	}
	return s.config.Password == "" || matches == 1
}
