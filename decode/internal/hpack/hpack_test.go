package hpack

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	xhpack "golang.org/x/net/http2/hpack"
)

func newDecoder() *Decoder {
	return NewDecoder(new(Strings), Limits{Table: 1 << 16, List: 1 << 30}, true)
}

func show(fields []Field) string {
	var words []string
	for _, f := range fields {
		words = append(words, f.Name+"="+f.Value)
	}
	return strings.Join(words, " ")
}

func fromHex(t testing.TB, text string) []byte {
	block, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return block
}

// vectors holds the examples of RFC 7541 appendix C, as blocks in hex with their fields.
var vectors = func() map[string][][2]string {
	const (
		first    = ":method=GET :scheme=http :path=/ :authority=www.example.com"
		second   = first + " cache-control=no-cache"
		third    = ":method=GET :scheme=https :path=/index.html :authority=www.example.com custom-key=custom-value"
		redirect = " cache-control=private date=Mon, 21 Oct 2013 20:13:21 GMT location=https://www.example.com"
	)
	return map[string][][2]string{
		"C.2": {
			{"400a 6375 7374 6f6d 2d6b 6579 0d63 7573 746f 6d2d 6865 6164 6572", "custom-key=custom-header"},
			{"040c 2f73 616d 706c 652f 7061 7468", ":path=/sample/path"},
			{"1008 7061 7373 776f 7264 0673 6563 7265 74", "password=secret"},
			{"82", ":method=GET"},
		},
		"C.3": {
			{"8286 8441 0f77 7777 2e65 7861 6d70 6c65 2e63 6f6d", first},
			{"8286 84be 5808 6e6f 2d63 6163 6865", second},
			{"8287 85bf 400a 6375 7374 6f6d 2d6b 6579 0c63 7573 746f 6d2d 7661 6c75 65", third},
		},
		"C.4": {
			{"8286 8441 8cf1 e3c2 e5f2 3a6b a0ab 90f4 ff", first},
			{"8286 84be 5886 a8eb 1064 9cbf", second},
			{"8287 85bf 4088 25a8 49e9 5ba9 7d7f 8925 a849 e95b b8e8 b4bf", third},
		},
		"C.6": {
			{"3fe101", ""}, // the table of 256 bytes that the example assumes
			{"4882 6402 5885 aec3 771a 4b61 96d0 7abe 9410 54d4 44a8 2005 9504 0b81 66e0 82a6 2d1b ff6e 919d 29ad 1718 63c7 8f0b 97c8 e9ae 82ae 43d3", ":status=302" + redirect},
			{"4883 640e ffc1 c0bf", ":status=307" + redirect},
			{
				"88c1 6196 d07a be94 1054 d444 a820 0595 040b 8166 e084 a62d 1bff c05a 839b d9ab 77ad 94e7 821d d7f2 e6c7 b335 dfdf cd5b 3960 d5af 2708 7f36 72c1 ab27 0fb5 291f 9587 3160 65c0 03ed 4ee5 b106 3d50 07",
				":status=200" + strings.Replace(redirect, ":21 GMT", ":22 GMT", 1) + " content-encoding=gzip set-cookie=foo=ASDJKHQKBZXOQWEOPIUAXQWEOIU; max-age=3600; version=1",
			},
		},
	}
}()

func TestRFCVectors(t *testing.T) {
	for name, steps := range vectors {
		d := newDecoder()
		for i, step := range steps {
			block := fromHex(t, step[0])
			fields, result := d.Decode(nil, block)
			if got := show(fields); got != step[1] || result != (Result{}) || !Plausible(block, false) {
				t.Errorf("%s, block %d: %q, %+v; want %q", name, i, got, result, step[1])
			}
		}
	}
}

func TestBrokenBlocks(t *testing.T) {
	for name, text := range map[string]string{
		"index 0": "82 80", "cut integer": "82 ff", "endless integer": "82 ffffffffffffff01", "absurd index": "82 ffffffff7f",
		"cut string": "82 4105 6162", "no value": "82 41", "padding with a 0": "82 4181 00", "a whole byte of padding": "82 4182 1fff",
	} {
		block := fromHex(t, text)
		if fields, result := newDecoder().Decode(nil, block); show(fields) != ":method=GET" || !result.Broken || Plausible(block, false) {
			t.Errorf("%s: %q, %+v", name, show(fields), result)
		}
	}
}

func randomText(dice *rand.Rand) string {
	text := make([]byte, dice.IntN(1<<dice.IntN(9)))
	for i := range text {
		if text[i] = byte(' ' + dice.IntN(95)); dice.IntN(50) == 0 {
			text[i] = byte(dice.Uint32())
		}
	}
	return string(text)
}

// TestAgainstEncoder holds the decoder to x/net's encoder. With no loss all is read, and with loss nothing unmarked is wrong.
func TestAgainstEncoder(t *testing.T) {
	for seed := range uint64(200) {
		dice, d, lossy := rand.New(rand.NewPCG(seed, 0)), newDecoder(), seed%2 == 1
		var block bytes.Buffer
		encoder := xhpack.NewEncoder(&block)
		encoder.SetMaxDynamicTableSizeLimit(1 << 16)
		names, values := []string{":path", "accept", "via", "x-a", "x-b", "x-c"}, []string{""}
		for range 100 {
			if block.Reset(); dice.IntN(20) == 0 {
				encoder.SetMaxDynamicTableSize(uint32(dice.IntN(1 << dice.IntN(17))))
			}
			sent := make([]xhpack.HeaderField, 1+dice.IntN(10))
			for i := range sent {
				if dice.IntN(3) == 0 {
					values = append(values, randomText(dice))
				}
				recent := values[max(len(values)-20, 0):]
				sent[i] = xhpack.HeaderField{Name: names[dice.IntN(len(names))], Value: recent[dice.IntN(len(recent))], Sensitive: dice.IntN(20) == 0}
				if err := encoder.WriteField(sent[i]); err != nil {
					t.Fatal(err)
				}
			}
			if lossy && dice.IntN(10) == 0 {
				d.Forget()
			} else if err := compare(d, block.Bytes(), sent, !lossy); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
	}
}

func compare(d *Decoder, block []byte, want []xhpack.HeaderField, exactly bool) error {
	got, result := d.Decode(nil, block)
	if len(got) != len(want) || result.Broken {
		return fmt.Errorf("%d fields and %+v, want %d fields", len(got), result, len(want))
	}
	for i, f := range got {
		readName, readValue := f.Origin == nil && !f.GuessedName, !f.NoValue && !f.GuessedValue
		if readName && f.Name != want[i].Name || readValue && f.Value != want[i].Value || exactly && (!readName || !readValue) {
			return fmt.Errorf("field %d is %+v, want %v", i, f, want[i])
		}
	}
	return nil
}

// FuzzDecode holds the decoder to that of x/net, for as long as that accepts the blocks.
func FuzzDecode(f *testing.F) {
	for _, steps := range vectors {
		f.Add(fromHex(f, steps[1][0]), fromHex(f, steps[2][0]), fromHex(f, steps[2][0]))
	}
	shared := new(Strings)
	f.Fuzz(func(t *testing.T, first, second, third []byte) {
		d, oracle := NewDecoder(shared, Limits{Table: 4096, List: 1 << 30}, true), xhpack.NewDecoder(4096, nil)
		agreed := true
		for _, block := range [][]byte{first, second, third} {
			Plausible(block, true)
			HasPseudo(block)
			want, err := oracle.DecodeFull(block)
			if agreed = agreed && err == nil; !agreed {
				d.Decode(nil, block)
			} else if err := compare(d, block, want, true); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func FuzzHuffman(f *testing.F) {
	dice := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		f.Add(xhpack.AppendHuffmanString(nil, randomText(dice)))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		want, err := xhpack.HuffmanDecodeToString(wire)
		if got, ok := decodeHuffman(nil, wire); ok != (err == nil) || ok && string(got) != want {
			t.Errorf("%x gives %q, %v; x/net has %q, %v", wire, got, ok, want, err)
		}
	})
}

// BenchmarkHuffman shows why the package has a decoder of its own.
func BenchmarkHuffman(b *testing.B) {
	wire := xhpack.AppendHuffmanString(nil, "/nudm-sdm/v2/imsi-001010186872455/smf-select-data?plmn-id=%7B%22mcc%22%3A%22001%22%7D")
	b.Run("own", func(b *testing.B) {
		var text []byte
		for b.Loop() {
			text, _ = decodeHuffman(text, wire)
		}
	})
	b.Run("x-net", func(b *testing.B) {
		var text bytes.Buffer
		for b.Loop() {
			text.Reset()
			_, _ = xhpack.HuffmanDecode(&text, wire)
		}
	})
}
