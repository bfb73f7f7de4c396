package secret

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
)

func save(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func asUTF16(text string, order binary.ByteOrder) string {
	raw, _ := binary.Append(nil, order, utf16.Encode([]rune(text)))
	return string(raw)
}

func asEditorsSave(text string) map[string]string {
	crlf := strings.ReplaceAll(text+"\n", "\n", "\r\n")
	return map[string]string{
		"bare": text, "newline": text + "\n", "CRLF": crlf, "blank lines": "\n" + text + "\n\n", "BOM": "\ufeff" + crlf,
		"UTF-16LE": asUTF16("\ufeff"+crlf, binary.LittleEndian), "UTF-16BE": asUTF16("\ufeff"+crlf, binary.BigEndian),
	}
}

func TestPasswordInEveryForm(t *testing.T) {
	const want = "#pässword with spaces 🔑"
	for form, content := range asEditorsSave(want) {
		if got, err := ReadPassword(save(t, content)); err != nil || got != want {
			t.Errorf("%s: %q, %v", form, got, err)
		}
	}
}

func TestKeysInEveryForm(t *testing.T) {
	first := [keySize]byte{1, 2, 3}
	second := NewKey()
	only, err := ReadKeys(save(t, second))
	if err != nil {
		t.Fatal(err)
	}
	want := Keys{first, only[0]}
	for form, content := range asEditorsSave("# new\n" + hex.EncodeToString(first[:]) + "\n " + second + " \n" + second) {
		if got, err := ReadKeys(save(t, content)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %x, %v", form, got, err)
		}
	}
}

func TestRefusalsNameTheCauseAndNotTheSecret(t *testing.T) {
	password := func(path string) error { _, err := ReadPassword(path); return err }
	keys := func(path string) error { _, err := ReadKeys(path); return err }
	for _, c := range []struct {
		read          func(string) error
		content, want string
	}{
		{password, "\r\n", "empty"},
		{password, "hunter2\nhunter3\nhunter4", "line 3"},
		{password, "# for clients\nhunter2", "comment"},
		{password, "hunter2 \n", "space"},
		{password, "hunter\xe4", "UTF-8"},
		{password, asUTF16("hunter2", binary.LittleEndian), "UTF-8"},
		{password, strings.Repeat("hunter2", maxFile), "too long"},
		{keys, "# nothing\n", "no key"},
		{keys, "hunter2", "line 1"},
		{keys, NewKey() + "\n" + NewKey()[:40], "line 2"},
		{keys, strings.Join([]string{NewKey(), NewKey(), NewKey(), NewKey(), NewKey()}, "\n"), "limit"},
	} {
		err := c.read(save(t, c.content))
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter") {
			t.Errorf("%.20q: %v; want an error with %q", c.content, err, c.want)
		}
	}
}

// Replicas of two releases must derive the same keys.
func TestDerivedKeysDifferAndArePinned(t *testing.T) {
	keys := Keys{{1}}
	gossip, fabric := keys.Gossip()[0], keys.Fabric()[0]
	if bytes.Equal(gossip, fabric) {
		t.Error("gossip and fabric share a key")
	}
	if got := hex.EncodeToString(gossip[:8]) + " " + hex.EncodeToString(fabric[:8]); got != "fe4172889af79824 3f0a3395e52652fe" {
		t.Errorf("derived keys start with %s", got)
	}
}
