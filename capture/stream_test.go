package capture_test

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"sbiscope/capture"
)

// feed opens a stream that has these bytes for now. The tests run on a fake clock.
func feed(t *testing.T, start []byte) (src capture.Source, more func([]byte)) {
	r, w := io.Pipe()
	t.Cleanup(func() { _ = w.Close() })
	more = func(data []byte) { go func() { _, _ = w.Write(data) }() }
	more(start)
	return open(t, capture.Config{Stdin: r}, "-"), more
}

// readFor returns the packets that come in that time, and the last time that was told.
func readFor(t *testing.T, src capture.Source, d time.Duration) (packets []capture.Segment, last int64) {
	for start := time.Now(); time.Since(start) < d; {
		var s capture.Segment
		if err := src.Read(&s); err != nil {
			t.Fatal(err)
		}
		if last = s.Time; s.IsPacket() {
			packets = append(packets, s)
		}
	}
	return packets, last
}

func TestLiveStreamGivesPacketsAtOnceAndThenTheTime(t *testing.T) {
	for name, write := range map[string]func([]frame) []byte{"pcap": pcap, "pcapng": little.file} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				time.Sleep(48 * time.Hour)
				frames := numbered(2)
				frames[0].time = time.Now().UnixNano()
				src, more := feed(t, write(frames[:1]))
				got, _ := readFor(t, src, 300*time.Millisecond)
				wantSeqs(t, got, 0)

				_, last := readFor(t, src, time.Minute)
				if behind := time.Since(time.Unix(0, last)); behind < 0 || behind > 2*time.Second {
					t.Errorf("after a quiet minute the stream's time is %v behind", behind)
				}

				frames[1].time = time.Now().UnixNano()
				more(write(frames[1:])[len(write(nil)):])
				got, _ = readFor(t, src, 300*time.Millisecond)
				wantSeqs(t, got, 1)
				wantWarning(t, src.Stats())
			})
		})
	}
}

// A slow download must give the same result as the file, so nothing may time out during a stall.
func TestStalledFileKeepsItsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		frames := numbered(6)
		whole, cut := pcap(frames), len(pcap(frames[:4]))
		src, more := feed(t, whole[:cut])
		for _, next := range [][]byte{whole[cut : cut+20], whole[cut+20:]} {
			if _, last := readFor(t, src, time.Minute); last != frames[3].time {
				t.Errorf("the time moved by %v in a stall", time.Duration(last-frames[3].time))
			}
			more(next)
		}
		got, _ := readFor(t, src, time.Second)
		wantSeqs(t, got, 4, 5)
	})
}

func TestStreamFromAHostWithAnotherClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		src, more := feed(t, pcap(nil))
		var last int64
		for i, f := range numbered(8) {
			f.time = epoch + int64(i)*1e9
			more(pcap([]frame{f})[24:])
			readFor(t, src, time.Second)
			last = f.time
		}
		if _, now := readFor(t, src, time.Minute); time.Duration(now-last) < 55*time.Second {
			t.Errorf("after a quiet minute the stream's time has moved by %v", time.Duration(now-last))
		}
	})
}

func TestCloseEndsAWaitingRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		src, _ := feed(t, pcap(nil))
		time.AfterFunc(time.Second+time.Millisecond, func() { _ = src.Close() })
		var err error
		for s := new(capture.Segment); err == nil; {
			err = src.Read(s)
		}
		if !errors.Is(err, io.EOF) {
			t.Errorf("got %v, want io.EOF", err)
		}
		wantWarning(t, src.Stats())
	})
}
