package capture_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/zstd"
	"go.uber.org/goleak"

	"sbiscope/capture"
	"sbiscope/internal/traffic"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func gzipped(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	if _, err := w.Write(data); errors.Join(err, w.Close()) != nil {
		panic("gzip failed in memory")
	}
	return out.Bytes()
}

func zstded(data []byte) []byte { return zstd.EncodeTo(nil, data) }

// formats returns the frames in each file format.
func formats(frames []frame) map[string][]byte {
	half := len(frames) / 2
	build := func(head []byte, packet func(i int, f frame) []byte) []byte {
		out := slices.Concat(little.section(), head)
		for i, f := range frames {
			out = append(out, packet(i, f)...)
		}
		return out
	}
	nanoseconds := le(u16(9), u16(1), 9, zeros(3))
	return map[string][]byte{
		"pcap":                pcap(frames),
		"pcap, big-endian":    pcapAs(binary.BigEndian, 0xA1B2C3D4, 1, frames),
		"pcap, nanoseconds":   pcapAs(binary.LittleEndian, 0xA1B23C4D, 1, frames),
		"pcap, patched":       pcapAs(binary.LittleEndian, 0xA1B2CD34, 1, frames),
		"pcap, joined by cat": slices.Concat(pcap(frames[:half]), pcapAs(binary.BigEndian, 0xA1B23C4D, 1, frames[half:])),
		"pcapng":              little.file(frames),
		"pcapng, two sections of two byte orders": slices.Concat(ng{binary.BigEndian}.file(frames[:half]), little.file(frames[half:])),
		"pcapng, mixed links": build(slices.Concat(little.link(1), little.link(276, nanoseconds)), func(i int, f frame) []byte {
			if i%3 == 0 {
				return little.packet(1, f.time, frame{data: sll2(f.data[14:])})
			}
			return little.packet(0, f.time/1e3, f)
		}),
		"pcapng, picoseconds from an offset": build(little.link(1, u16(9), u16(1), 12, zeros(3), u16(14), u16(8), frames[0].time/1e9), func(_ int, f frame) []byte {
			return little.packet(0, (f.time-frames[0].time/1e9*1e9)*1e3, f)
		}),
		"pcapng, old packet blocks among others": build(little.link(1), func(_ int, f frame) []byte {
			old := little.packet(0, f.time/1e3, f)
			old[0] = 2
			return slices.Concat(old, little.block(4, u32(0)), little.block(0x7777, "unknown"))
		}),
		"gzip":              gzipped(pcap(frames)),
		"gzip, two members": slices.Concat(gzipped(pcap(frames[:half])), gzipped(pcap(frames[half:]))),
		"zstd":              zstded(little.file(frames)),
		"zstd, from pzstd":  le(u32(0x184D2A50), u32(4), u32(0), zstded(pcap(frames))),
	}
}

func TestFormats(t *testing.T) {
	frames, segments := exampleTraffic(t)
	files := formats(frames)
	packets, err := traffic.ReadPcap(example)
	var written bytes.Buffer
	if err := errors.Join(err, traffic.WritePcapng(&written, packets, "a comment")); err != nil {
		t.Fatal(err)
	}
	files["pcapng, from gopacket"] = written.Bytes()
	for name, content := range files {
		t.Run(name, func(t *testing.T) {
			got, stats := read(t, capture.Config{}, content)
			wantSegments(t, segments, got)
			wantWarning(t, stats)
			if size := int64(len(content)); stats.BytesRead != size || stats.BytesTotal != size {
				t.Errorf("progress is %d of %d, want all of %d", stats.BytesRead, stats.BytesTotal, size)
			}

			got, stats = drain(t, open(t, capture.Config{Stdin: iotest.OneByteReader(bytes.NewReader(content))}, "-"))
			wantSegments(t, segments, got)
			wantWarning(t, stats)
		})
	}
}

func TestPcapngOddities(t *testing.T) {
	frames := numbered(3)
	const lines = "CLIENT_RANDOM 00 11\n"
	binaryStamp := func(t int64) int64 {
		high, low := bits.Mul64(uint64(t), 1<<20)
		stamp, _ := bits.Div64(high, low, 1e9)
		return int64(stamp)
	}
	got, stats := read(t, capture.Config{}, slices.Concat(
		little.section(), little.link(1, u16(9), u16(1), 0x80|20, zeros(3)),
		little.secrets(lines), little.block(10, u32(0x57474b4c), u32(4), "else"),
		little.packet(0, binaryStamp(epoch+5e8), frames[0]),
		little.block(0xBAD, u32(1), "a custom block, which Wireshark numbers"),
		little.block(3, u32(len(frames[1].data)), frames[1].data),
	))
	wantWarning(t, stats)
	if len(got) != 3 || string(got[0].KeyLog) != lines || got[0].IsPacket() {
		t.Fatalf("want the TLS secrets and two packets, got %+v", got)
	}
	if got[1].Time != epoch+5e8 || got[2].Time != got[1].Time || got[2].Frame != 3 || string(got[2].Payload) != "payload" {
		t.Errorf("got %+v", got[1:])
	}
}

// dumpcap writes a batch from each interface in turn.
func TestInterfacesOfOneFileAreMerged(t *testing.T) {
	frames := numbered(6)
	file := slices.Concat(little.section(), little.link(1), little.link(1))
	for _, i := range []int{1, 3, 5, 0, 2, 4} {
		file = append(file, little.packet(u32(i%2), frames[i].time/1e3, frames[i])...)
	}
	got, _ := read(t, capture.Config{}, file)
	wantSeqs(t, got, 0, 1, 2, 3, 4, 5)
}

func TestRotatedFilesInAnyOrder(t *testing.T) {
	frames, segments := exampleTraffic(t)
	folder := t.TempDir()
	var paths []string
	for part := range slices.Chunk(frames, 7) {
		// The names of a ring of files tell nothing of their order.
		paths = append(paths, save(t, folder, fmt.Sprint("cap", (len(paths)+20)%43), pcap(part)))
	}
	inOrder := slices.Clone(paths)
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(paths), func(i, j int) { paths[i], paths[j] = paths[j], paths[i] })
	for _, arguments := range [][]string{paths, {folder}, {paths[3], folder, paths[3]}} {
		src := open(t, capture.Config{}, arguments...)
		got, stats := drain(t, src)
		wantSegments(t, segments, got, "Frame", "Input")
		wantWarning(t, stats)
		for i, s := range got {
			if src.Inputs()[s.Input] != inOrder[i/7] || s.Frame != int64(i%7+1) {
				t.Fatalf("segment %d is given as frame %d of %s", i, s.Frame, src.Inputs()[s.Input])
			}
		}
	}
}

func TestFilePerLink(t *testing.T) {
	frames, segments := exampleTraffic(t)
	links := map[[2]netip.Addr][]frame{}
	for i, s := range segments {
		frames[i].time, segments[i].Time = epoch+int64(i)*1e3, epoch+int64(i)*1e3 // no ties
		ends := [2]netip.Addr{s.Src.Addr(), s.Dst.Addr()}
		slices.SortFunc(ends[:], netip.Addr.Compare)
		links[ends] = append(links[ends], frames[i])
	}
	var paths []string
	var config capture.Config
	for ends, part := range links {
		if config.Stdin == nil {
			config.Stdin, paths = bytes.NewReader(pcap(part)), append(paths, "-")
		} else {
			paths = append(paths, save(t, t.TempDir(), fmt.Sprint(ends), gzipped(little.file(part))))
		}
	}
	if len(paths) < 3 {
		t.Fatalf("the example has only %d links", len(paths))
	}
	got, _ := drain(t, open(t, config, paths...))
	wantSegments(t, segments, got, "Frame", "Input", "Tap")
}

func TestFolder(t *testing.T) {
	frames, folder := numbered(3), t.TempDir()
	save(t, folder, "b.pcap", pcap(frames[:1]))
	save(t, folder, "day2/a.zst", zstded(pcap(frames[1:2])))
	save(t, folder, ".hidden/c.pcap", pcap(frames[2:]))
	save(t, folder, "._b.pcap", []byte("a resource fork"))
	save(t, folder, "notes.txt", []byte("taken on the SCP"))
	got, stats := drain(t, open(t, capture.Config{}, folder))
	wantSeqs(t, got, 0, 1)
	wantWarning(t, stats, "skipped "+filepath.Join(folder, "notes.txt"), "looks like text")
}

func TestOtherFilesShareTheLastWarning(t *testing.T) {
	folder, whole := t.TempDir(), pcap(numbered(3))
	for i := range 30 {
		save(t, folder, fmt.Sprint(i, ".json"), []byte("{}"))
	}
	save(t, folder, "cut.pcap", whole[:len(whole)-5])
	save(t, folder, "packed.pcap.xz", []byte("\xfd7zXZ and so on"))
	_, stats := drain(t, open(t, capture.Config{}, folder))
	for i, want := range []string{"an xz file", "cut off", "skipped 30 files that are no captures"} {
		if len(stats.Warnings) != 3 || !strings.Contains(stats.Warnings[i], want) {
			t.Fatalf("warning %d of %q should hold %q", i, stats.Warnings, want)
		}
	}
}

func TestFileThatRotatesAway(t *testing.T) {
	frames, folder := numbered(3), t.TempDir()
	for i := range frames {
		save(t, folder, fmt.Sprint(i), pcap(frames[i:i+1]))
	}
	src := open(t, capture.Config{}, folder)
	if err := os.Remove(filepath.Join(folder, "1")); err != nil {
		t.Fatal(err)
	}
	got, stats := drain(t, src)
	wantSeqs(t, got, 0, 2)
	wantWarning(t, stats, filepath.Join(folder, "1"), "can't be read")
}
