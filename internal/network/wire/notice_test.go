package wire

import (
	"encoding/hex"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// noticeSamples are the messages of watchers, by their encodings in hex.
func noticeSamples() map[string]sample {
	return map[string]sample{
		"30a1000000000000000105000001" + "6b" + "010102" + "702f": newSample("subscribe", paxos.Subscribe{
			Session: 0xa1, Patient: true, First: 5,
			Interests: []paxos.Interest{{Topic: paxos.Topic{Name: "k"}}, {Topic: paxos.Topic{Name: "p/", Prefix: true}, Drop: true}},
		}, AppendSubscribe, DecodeSubscribe),
		"31a100000000000000b20000000000000007ac02" + "016b0900" + "016b0a01" + "016b0b02020176": newSample("notices", paxos.Notices{
			Session: 0xa1, Serial: 0xb2, Applied: 7, First: 300,
			Notices: []paxos.Notice{
				{Key: []byte("k"), Version: 9}, {Key: []byte("k"), Version: 10, Detail: paxos.Oversize},
				{Key: []byte("k"), Version: 11, Detail: paxos.WithValue, Value: []byte("\x01v")},
			},
		}, AppendNotices, DecodeNotices),
	}
}

func TestNoticesKeepTheirEncoding(t *testing.T) {
	for golden, s := range noticeSamples() {
		if _, isSample, err := s.recode(s.encoded); err != nil || !isSample || hex.EncodeToString(s.encoded) != golden {
			t.Errorf("%s is encoded as %x; error %v", s.name, s.encoded, err)
		}
		if _, _, err := s.recode(s.encoded[:len(s.encoded)-1]); err == nil {
			t.Errorf("%s is accepted without its last byte", s.name)
		}
	}
}
