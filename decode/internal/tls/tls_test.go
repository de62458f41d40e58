package tls

import (
	"bytes"
	"encoding/hex"
	"os"
	"slices"
	"strings"
	"testing"

	"sbiscope/decode/internal/flow"
	"sbiscope/decode/internal/keylog"
)

type write struct {
	side flow.Side
	data []byte
}

// transcript reads a recorded connection, in which the client sends the
// lines one, two and more, and the server the lines uno, dos and mas.
func transcript(t testing.TB, name string) (secrets *keylog.Store, writes []write) {
	text, err := os.ReadFile("testdata/" + name + ".txt")
	if err != nil {
		t.Fatal(err)
	}
	secrets = new(keylog.Store)
	secrets.Add(text)
	for line := range strings.Lines(string(text)) {
		words := strings.Fields(line)
		if side := slices.Index([]string{"client", "server"}, words[0]); side >= 0 {
			writes = append(writes, write{flow.Side(side), must(hex.DecodeString(words[1]))})
		}
	}
	return secrets, writes
}

// plainText holds what each side sent, with _ for a gap.
type plainText [2]string

func (p *plainText) Plain(side flow.Side, data []byte, _ flow.Stamp) {
	p[side] += strings.ReplaceAll(string(data), "\n", " ")
}

func (p *plainText) PlainGap(side flow.Side, _ int) { p[side] += "_" }

func (p *plainText) Alert(side flow.Side, name string, _ flow.Stamp) { p[side] += "<" + name + ">" }

var (
	readable = []string{"tls13-chacha-key-update", "tls13-aes256-padding", "tls13-early-data", "tls12-aes256"}
	whole    = plainText{"one two more ", "uno dos mas "}
)

func TestRecordedConnections(t *testing.T) {
	for _, name := range readable {
		secrets, writes := transcript(t, name)
		for _, size := range []int{1, 7, 1 << 16} {
			var got plainText
			c := NewConn(&Shared{Find: secrets.Find}, &got)
			for _, w := range writes {
				for part := range slices.Chunk(w.data, size) {
					c.Feed(w.side, part, flow.Stamp{})
				}
			}
			if got != whole || c.Status() != Decrypted || c.ServerName() != "udm.example" || c.Unread(0) || c.Unread(1) {
				t.Errorf("%s in parts of %d: %q, status %d, name %q", name, size, got, c.Status(), c.ServerName())
			}
		}
	}
}

// TestLostRecords loses each write after the hellos in turn, whole and in part. That covers lost key updates.
func TestLostRecords(t *testing.T) {
	for _, name := range readable {
		secrets, writes := transcript(t, name)
		firstAnswer := slices.IndexFunc(writes, func(w write) bool { return w.side == 1 })
		for lost := firstAnswer + 1; lost < len(writes); lost++ {
			for _, kept := range []int{0, 3, 9} {
				var got plainText
				c := NewConn(&Shared{Find: secrets.Find}, &got)
				for i, w := range writes {
					if i != lost {
						c.Feed(w.side, w.data, flow.Stamp{})
					} else if kept < len(w.data) {
						c.Feed(w.side, w.data[:kept], flow.Stamp{})
						c.Gap(w.side, len(w.data)-kept)
					}
				}
				side := writes[lost].side
				lines := strings.Fields(strings.ReplaceAll(got[side], "_", ""))
				told := strings.Contains(got[side], "_") || c.Unread(side)
				if got[side.Peer()] != whole[side.Peer()] || len(lines) < 2 || len(lines) == 2 && !told {
					t.Errorf("%s without write %d from byte %d: %q", name, lost, kept, got)
				}
			}
		}
	}
}

func TestStatusTellsWhyNothingOpens(t *testing.T) {
	secrets, writes := transcript(t, "tls13-chacha-key-update")
	cbcSecrets, cbcWrites := transcript(t, "tls12-cbc")
	wrong := func(keylog.Random) (s keylog.Secrets) {
		s[keylog.ClientTraffic], s[keylog.ServerTraffic] = strings.Repeat("x", 32), strings.Repeat("y", 32)
		return s
	}
	for name, c := range map[string]struct {
		find   func(keylog.Random) keylog.Secrets
		writes []write
		want   Status
	}{
		"late":           {secrets.Find, writes[2:], NoHandshake},
		"other key log":  {cbcSecrets.Find, writes, NoSecrets},
		"wrong secrets":  {wrong, writes, NoFit},
		"another cipher": {cbcSecrets.Find, cbcWrites, NoFit},
	} {
		var got plainText
		conn := NewConn(&Shared{Find: c.find}, &got)
		for _, w := range c.writes {
			conn.Feed(w.side, w.data, flow.Stamp{})
		}
		if conn.Status() != c.want || got != (plainText{}) || !conn.Unread(1) {
			t.Errorf("%s: status %d and text %q, want status %d", name, conn.Status(), got, c.want)
		}
	}
}

// FuzzConn puts bytes in the place of one write. No text may come out that was not sent.
func FuzzConn(f *testing.F) {
	var stores []*keylog.Store
	var recorded [][]write
	for which, name := range readable {
		secrets, writes := transcript(f, name)
		stores, recorded = append(stores, secrets), append(recorded, writes)
		for at, w := range writes {
			f.Add(uint8(which), uint8(at), w.data, uint8(0))
		}
	}
	f.Fuzz(func(t *testing.T, which, at uint8, data []byte, gap uint8) {
		var got plainText
		which %= uint8(len(recorded))
		c := NewConn(&Shared{Find: stores[which].Find}, &got)
		for i, w := range recorded[which] {
			if i != int(at) {
				c.Feed(w.side, w.data, flow.Stamp{})
			} else if c.Feed(w.side, bytes.Clone(data), flow.Stamp{}); gap > 0 {
				c.Gap(w.side, int(gap))
			}
		}
		for word := range strings.FieldsSeq(strings.ReplaceAll(got[0]+got[1], "_", "")) {
			if !strings.Contains(whole[0]+whole[1], word) {
				t.Errorf("%q was not sent", word)
			}
		}
	})
}
