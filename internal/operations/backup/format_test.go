package backup

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const goldenPath = "testdata/v1.backup"

// year2100 is a deadline that has not passed.
const year2100 = 4102444800000

var goldenValues = map[string]register.Value{
	"":          {Kind: register.String, Data: []byte("the empty key")},
	"\x00\xff":  {Kind: register.String, Data: []byte{}},
	"visits":    {Kind: register.String, Data: []byte("42")},
	"lease":     {Kind: register.String, Deadline: year2100, Data: []byte("lock:7:me")},
	"expired":   {Kind: register.String, Deadline: 1000, Data: []byte("gone")},
	"set":       {Kind: register.Set, Data: []byte("\x01a\x02bc")},
	"hash":      {Kind: register.Hash, Data: []byte("\x01b\x011")},
	"receipts":  {Receipts: []byte("opaque"), ReceiptsUntil: year2100},
	"compacted": {Kind: register.String, Data: bytes.Repeat([]byte("ab"), 5000)},
}

func must[T any](t testing.TB) func(T, error) T {
	return func(result T, err error) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return result
	}
}

func readFile(t testing.TB, path string) []byte { return must[[]byte](t)(os.ReadFile(path)) }

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got %v, want an error with %q", err, part)
		}
	}
}

func parse(file []byte) (map[string]register.Value, Summary, error) {
	values := map[string]register.Value{}
	summary, err := decode(io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file))), func(e entry, v register.Value) error {
		v.Data, v.Receipts = bytes.Clone(v.Data), bytes.Clone(v.Receipts)
		values[string(e.key)] = v
		return nil
	})
	return values, summary, err
}

func valuesIn(t *testing.T, path string) map[string]register.Value {
	t.Helper()
	values, summary, err := parse(readFile(t, path))
	if err != nil || summary.Keys != uint64(len(values)) {
		t.Fatalf("%s has %d entries for %d keys: %v", path, summary.Keys, len(values), err)
	}
	return values
}

func fillWith(values map[string]register.Value) func(*writer) error {
	return func(w *writer) (err error) {
		var codec register.Codec
		for key, value := range values {
			err = errors.Join(err, w.add(entry{key: []byte(key), stored: codec.Append(nil, value)}))
		}
		return err
	}
}

func fileWith(t *testing.T, values map[string]register.Value) string {
	path := filepath.Join(t.TempDir(), "made.backup")
	must[Summary](t)(create(path, 1, fillWith(values)))
	return path
}

// seal makes a file with a right checksum of any version and content.
func seal(version uint32, compressed []byte) []byte {
	file := append(binary.LittleEndian.AppendUint32([]byte(magic), version), compressed...)
	sum := sha256.Sum256(file)
	return append(file, sum[:]...)
}

func TestTheGoldenFileOpens(t *testing.T) {
	values, summary, err := parse(readFile(t, goldenPath))
	want := Summary{Cluster: "0123456789abcdef", Taken: time.UnixMilli(1700000000000).UTC(), Keys: 9, HighestVersion: 1000}
	if err != nil || summary != want || !reflect.DeepEqual(values, goldenValues) {
		t.Fatalf("got %+v, %v and %v", summary, values, err)
	}
}

func TestNoKeyIsReadFromADamagedFile(t *testing.T) {
	golden := readFile(t, goldenPath)
	files := [][]byte{append(slices.Clone(golden), 0)}
	for i := range golden {
		flipped := slices.Clone(golden)
		flipped[i] ^= 1 << (i % 8)
		files = append(files, flipped, golden[:i])
	}
	for _, file := range files {
		if values, _, err := parse(file); len(values) > 0 || !errors.Is(err, errDamaged) && !errors.Is(err, errForeign) {
			t.Fatalf("%x gave %d keys and %v", file, len(values), err)
		}
	}
}

func TestANewerFormatIsRefusedByName(t *testing.T) {
	_, _, err := parse(seal(2, nil))
	wantError(t, err, "format 2", "format 1")
	_, err = Serve(t.Context(), nil, [][]byte{[]byte("2"), []byte(dumpVerb), []byte("0")})
	wantError(t, err, `format "2"`, "format 1")
}

func TestMalformedContentIsRefused(t *testing.T) {
	end := func(e ending) []byte {
		return must[[]byte](t)(binary.Append([]byte{endOfEntries}, binary.LittleEndian, e))
	}
	one := func(key string, stored ...byte) []byte {
		return append(entry{[]byte(key), stored}.appendTo(nil), end(ending{Keys: 1})...)
	}
	encoder := must[*zstd.Encoder](t)(zstd.NewWriter(nil))
	for want, body := range map[string][]byte{
		"EOF":                    {endOfEntries},
		"has 0 keys, and says 1": end(ending{Keys: 1}),
		"highest version":        end(ending{HighestVersion: maxVersion}),
		"after its end":          append(end(ending{}), 0),
		"a size of 257":          one(strings.Repeat("k", paxos.MaxKey+1), 1),
		"a size of 4294967296":   binary.AppendUvarint(nil, 1<<32),
		`key "k"`:                one("k", 0x80),
	} {
		_, _, err := parse(seal(FormatVersion, encoder.EncodeAll(body, nil)))
		wantError(t, err, want)
	}
}

func TestAFileAppearsWholeOrNotAtAll(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "backup")
	wantFiles := func(count int) {
		t.Helper()
		if files := must[[]os.DirEntry](t)(os.ReadDir(dir)); len(files) != count {
			t.Fatalf("the directory has %v", files)
		}
	}
	_, err := create(path, 1, func(*writer) error { return errors.New("the cluster went away") })
	wantError(t, err, "went away")
	wantFiles(0)

	_, err = create(path, 1, func(*writer) error { return os.WriteFile(path, []byte("made meanwhile"), 0o600) })
	wantError(t, err, "exists")
	_, err = create(path, 1, fillWith(nil))
	wantError(t, err, "exists")
	if wantFiles(1); string(readFile(t, path)) != "made meanwhile" {
		t.Fatal("the file was replaced")
	}

	must[Summary](t)(create(path+"2", 1, fillWith(goldenValues)))
	if wantFiles(2); must[os.FileInfo](t)(os.Stat(path+"2")).Mode() != 0o600 {
		t.Fatal("others can read the backup")
	}
}

// FuzzDecode gives its input a right checksum, as compressed content and as plain, to get past the first check.
func FuzzDecode(f *testing.F) {
	golden := readFile(f, goldenPath)
	compressed := golden[headerSize : len(golden)-sha256.Size]
	decoder := must[*zstd.Decoder](f)(zstd.NewReader(nil))
	defer decoder.Close()
	encoder := must[*zstd.Encoder](f)(zstd.NewWriter(nil, zstd.WithWindowSize(window)))
	f.Add(golden)
	f.Add(compressed)
	f.Add(must[[]byte](f)(decoder.DecodeAll(compressed, nil)))
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, file := range [][]byte{input, seal(FormatVersion, input), seal(FormatVersion, encoder.EncodeAll(input, nil))} {
			values, _, err := parse(file)
			if err != nil {
				continue
			}
			// What was accepted must survive being written and read again.
			var codec register.Codec
			want := map[string][]byte{}
			for key, value := range values {
				if want[key] = codec.Append(nil, value); len(want[key]) == 0 || len(want[key]) > maxStored {
					delete(values, key)
				}
			}
			var again bytes.Buffer
			must[Summary](t)(encode(&again, 1, fillWith(values)))
			got, _, err := parse(again.Bytes())
			for key := range values {
				if err != nil || !bytes.Equal(codec.Append(nil, got[key]), want[key]) {
					t.Fatalf("key %q came back as %v, with %v", key, got[key], err)
				}
			}
		}
	})
}
