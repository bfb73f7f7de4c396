// Package secret reads cluster keys, passwords and TLS keys from files, as editors and
// shells save them. Its errors never quote what a file holds.
package secret

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// maxFile leaves room for a bundle of certificates.
const maxFile = 1 << 20

// maxPassword fits in what a client may send before it has authenticated.
const maxPassword = 512

// maxPasswords leaves room for a rotation, and keeps a file of something else from passing for one of passwords.
const maxPasswords = 2

var errNotText = errors.New("is not UTF-8 text, nor UTF-16 with a byte-order mark; save it as UTF-8")

// ReadPassword returns the password that a client gives: the first in the file.
func ReadPassword(path string) (string, error) {
	passwords, err := ReadPasswords(path)
	if err != nil {
		return "", err
	}
	return passwords[0], nil
}

// ReadPasswords returns the lines of a password file, which a replica accepts alike.
func ReadPasswords(path string) (passwords []string, err error) {
	lines, err := readLines(path)
	if err != nil {
		return nil, err
	}
	for i, line := range lines {
		switch trimmed := strings.TrimSpace(line); {
		case trimmed == "":
		case len(passwords) == maxPasswords:
			return nil, fmt.Errorf("%s has a third password (line %d); keep only the one in use, and a second while you change it", path, i+1)
		case trimmed != line:
			return nil, fmt.Errorf("%s: line %d begins or ends with a space, which may or may not be part of the password; remove it", path, i+1)
		case len(line) > maxPassword:
			return nil, fmt.Errorf("%s: line %d is over %d bytes, too long for a password", path, i+1, maxPassword)
		default:
			passwords = append(passwords, line)
		}
	}
	switch {
	case len(passwords) == 0:
		return nil, fmt.Errorf("%s is empty; write the password into it", path)
	case len(passwords) > 1 && slices.ContainsFunc(passwords, looksLikeComment):
		return nil, fmt.Errorf("%s has a line that looks like a comment, and would be accepted as a password; remove it", path)
	}
	return passwords, nil
}

func looksLikeComment(line string) bool { return line == "#" || strings.HasPrefix(line, "# ") }

// ReadPEM returns a file of certificates or a private key, as plain UTF-8.
func ReadPEM(path string) ([]byte, error) {
	lines, err := readLines(path)
	return []byte(strings.Join(lines, "\n")), err
}

func readLines(path string) ([]string, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	raw, err := io.ReadAll(io.LimitReader(file, maxFile+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > maxFile {
		return nil, fmt.Errorf("%s is over %d bytes, too long for a secret; is it the right file?", path, maxFile)
	}
	text, err := decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s %w", path, err)
	}
	// Files joined with cat have a byte-order mark in the middle too.
	return strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "").Replace(text), "\n"), nil
}

func decode(raw []byte) (string, error) {
	text := string(raw)
	switch {
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}) && len(raw)%2 == 0:
		text = fromUTF16(raw, binary.LittleEndian)
	case bytes.HasPrefix(raw, []byte{0xfe, 0xff}) && len(raw)%2 == 0:
		text = fromUTF16(raw, binary.BigEndian)
	}
	if strings.ContainsRune(text, 0) || strings.ContainsRune(text, utf8.RuneError) {
		return "", errNotText
	}
	return text, nil
}

func fromUTF16(raw []byte, order binary.ByteOrder) string {
	units := make([]uint16, len(raw)/2)
	for i := range units {
		units[i] = order.Uint16(raw[2*i:])
	}
	return string(utf16.Decode(units))
}
