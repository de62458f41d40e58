package codec

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"

	"sbiscope/analyze"
	"sbiscope/store"
)

// filler sets every field by reflection, so a field that the codec leaves out fails the round trip.
type filler struct {
	*rand.Rand
	// sparse also makes zero values, empty slices and repeats.
	sparse bool
	inPool bool
}

func (f filler) fill(v reflect.Value) {
	if f.sparse && f.IntN(5) == 0 && v.Type().String() != "*analyze.Trace" {
		return
	}
	n := f.Int64() >> f.IntN(56)
	if f.sparse && f.IntN(2) == 0 {
		n = f.Int64N(5) - 2
	}
	switch p := v.Addr().Interface().(type) {
	case *time.Time:
		*p = time.Unix(n%1e11, f.Int64N(1e9)).UTC()
	case *netip.AddrPort:
		*p = netip.AddrPortFrom(netip.MustParseAddr([]string{"192.0.2.1", "2001:db8::1", "fe80::1%eth0"}[f.IntN(3)]), uint16(n))
	default:
		f.fillKind(v, n)
	}
}

func (f filler) fillKind(v reflect.Value, n int64) {
	switch kind := v.Kind(); {
	case kind == reflect.Struct:
		for i := range v.NumField() {
			inner, isPool := f, v.Type().Field(i).Name == "Pool"
			inner.inPool = isPool
			if !isPool || !f.inPool { // a pool has no pool
				inner.fill(v.Field(i))
			}
		}
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		f.fill(v.Elem())
	case kind == reflect.Slice:
		size := 2
		if f.sparse {
			size = f.IntN(4)
		}
		v.Set(reflect.MakeSlice(v.Type(), size, size))
		for i := range size {
			f.fill(v.Index(i))
		}
	case kind == reflect.String:
		v.SetString("\xff\x00é" + strconv.FormatInt(n, 36))
	case kind == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(n)
	case v.CanUint():
		v.SetUint(uint64(n | 1))
	case v.CanFloat():
		v.SetFloat(float64(n) / []float64{1e6, 7}[f.IntN(2)])
	default:
		panic("teach the test to fill a " + v.Type().String())
	}
}

func randomBatch(seed uint64) *store.Batch {
	batch := new(store.Batch)
	filler{rand.New(rand.NewPCG(seed, 1)), seed > 0, false}.fill(reflect.ValueOf(batch).Elem())
	return batch
}

func TestEveryFieldComesBack(t *testing.T) {
	for seed := range uint64(300) {
		data := Encode(randomBatch(seed))
		got, err := Decode(data)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if !reflect.DeepEqual(got, randomBatch(seed)) {
			t.Fatalf("seed %d: the batch changed; is a new field missing from fields.go?", seed)
		}
		if !bytes.Equal(Encode(got), data) {
			t.Fatalf("seed %d: equal batches gave different bytes", seed)
		}
	}
}

func TestOutlineLacksOnlyTheContent(t *testing.T) {
	for seed := range uint64(50) {
		want := randomBatch(seed)
		got, err := DecodeOutline(Encode(want))
		for _, trace := range slices.Concat(want.Traces, want.Counted, want.Connections) {
			for _, leg := range trace.Legs {
				for _, m := range []*analyze.Message{leg.Request, leg.Response} {
					if m != nil {
						m.Headers, m.Trailers, m.Body = nil, nil, nil
					}
				}
			}
		}
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("seed %d: the outline differs: %v", seed, err)
		}
	}
}

func TestDamageIsAnError(t *testing.T) {
	want := randomBatch(0)
	data := Encode(want)
	for at := range data {
		if _, err := Decode(data[:at]); !errors.Is(err, ErrCorrupt) {
			t.Fatalf("cut at %d: got %v", at, err)
		}
		flipped := bytes.Clone(data)
		flipped[at] ^= 1 << (at % 8)
		// A few bits of a zstd frame are padding.
		if got, err := Decode(flipped); err == nil && !reflect.DeepEqual(got, want) {
			t.Fatalf("a flipped bit in byte %d gave another batch and no error", at)
		}
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	data := Encode(&store.Batch{})
	data[0]++
	if _, err := Decode(data); !errors.Is(err, ErrNewer) {
		t.Errorf("got %v, want ErrNewer", err)
	}
}

// FuzzFields works inside the envelope, whose checksum would stop nearly every mutation.
func FuzzFields(f *testing.F) {
	for seed := range uint64(8) {
		c := newEncoder()
		c.batch(randomBatch(seed))
		f.Add(c.buf)
	}
	f.Fuzz(func(t *testing.T, fields []byte) {
		batch, err := decodeFields(fields, version, false)
		if _, outlineErr := decodeFields(fields, version, true); (err == nil) != (outlineErr == nil) {
			t.Fatalf("whole: %v, but in outline: %v", err, outlineErr)
		}
		if err != nil {
			return
		}
		data := Encode(batch)
		again, err := Decode(data)
		if err != nil || !bytes.Equal(Encode(again), data) {
			t.Errorf("an accepted batch does not survive a round trip: %v", err)
		}
	})
}
