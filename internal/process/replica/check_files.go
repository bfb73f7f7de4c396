package replica

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

const (
	// A certificate is near its end in the last fifth of its life, or for renewalTime if that is less.
	renewalTime = 14 * 24 * time.Hour
	// minFreeBytes is the room below which a file system counts as full.
	minFreeBytes = 1 << 20
)

// dataFile is the data file as it was just after it was opened.
type dataFile struct {
	path string
	info fs.FileInfo
}

func noteDataFile(path string) (file dataFile, err error) {
	if file.path, err = filepath.Abs(path); err == nil {
		file.info, err = os.Stat(file.path)
	}
	return file, err
}

func (r *Replica) checkDataFile() finding {
	remedy := "then run `rmwpaxos member replace " + admin.ShellWord(r.name) + "`"
	file := r.file
	now, err := os.Stat(file.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return grave("the data file " + file.path + " was deleted or renamed, so the next start would be empty; move it back, or restart this replica and " + remedy)
	case err != nil:
		return grave("the next start could not open the data file: " + err.Error())
	case !os.SameFile(now, file.info):
		return grave("another file has taken the place of the data file " + file.path + "; move the original back, or delete this one, restart this replica and " + remedy)
	case now.Size() < file.info.Size():
		return grave("the data file " + file.path + " was truncated; stop this replica, delete the file, start it and " + remedy)
	}
	return finding{}
}

func (r *Replica) checkDisk() finding {
	file := r.file
	if err := unix.Access(file.path, unix.R_OK|unix.W_OK); errors.Is(err, unix.EROFS) || errors.Is(err, fs.ErrPermission) {
		return grave(fmt.Sprintf("the next start could not write the data file %s: %v; mend its mount or its permissions", file.path, err))
	}
	var disk unix.Statfs_t
	if file.info.Mode().IsRegular() && unix.Statfs(file.path, &disk) == nil && disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < minFreeBytes {
		return remark("the disk of " + file.path + " is full, so the store cannot grow, and on a copy-on-write file system its writes fail; make room")
	}
	return finding{}
}

func (r *Replica) checkSecrets() finding {
	c := r.config
	// A pipe gives its secret only once.
	if slices.ContainsFunc([]string{c.KeyFile, c.PasswordFile, c.TLSCert, c.TLSKey}, isPipe) {
		return finding{}
	}
	onDisk, err := c.credentials()
	switch loaded := r.credentials.Load(); {
	case err != nil:
		return grave("the next start would fail: " + oneLine(err))
	case !slices.Equal(onDisk.keys, loaded.keys):
		return remark("--key-file differs from the keys in use; SIGHUP loads it, and so does the next start")
	case onDisk.certificate != nil && !slices.EqualFunc(onDisk.certificate.Certificate, loaded.certificate.Certificate, bytes.Equal):
		return remark("--tls-cert differs from the certificate in use; SIGHUP loads it, and so does the next start")
	case !slices.Equal(onDisk.passwords, loaded.passwords):
		return remark("--password-file differs from the passwords in use; SIGHUP loads it, and so does the next start")
	}
	return finding{}
}

func isPipe(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.Mode().IsRegular() && !info.IsDir()
}

func oneLine(err error) string { return strings.ReplaceAll(err.Error(), "\n", "; ") }

// validity is the time in which every certificate of the chain is valid. It is zero without TLS.
func (c *credentials) validity() (from, until time.Time) {
	if c.certificate == nil {
		return from, until
	}
	for _, encoded := range c.certificate.Certificate {
		cert, err := x509.ParseCertificate(encoded)
		if err != nil {
			continue // It is for clients to judge.
		}
		if cert.NotBefore.After(from) {
			from = cert.NotBefore
		}
		if until.IsZero() || cert.NotAfter.Before(until) {
			until = cert.NotAfter
		}
	}
	return from, until
}

func checkCertificate(c *credentials, now time.Time) finding {
	const remedy = "; renew --tls-cert, and send SIGHUP"
	switch from, until := c.validity(); {
	case until.IsZero():
	case now.After(until):
		return grave("the TLS certificate expired at " + until.UTC().Format(time.RFC3339) + ", so clients refuse it" + remedy)
	case now.Before(from):
		return grave("the TLS certificate is not valid before " + from.UTC().Format(time.RFC3339) + "; check this host's clock")
	case until.Sub(now) < min(renewalTime, until.Sub(from)/5):
		return grave("the TLS certificate expires at " + until.UTC().Format(time.RFC3339) + remedy)
	}
	return finding{}
}
