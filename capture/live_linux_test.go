package capture_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"sbiscope/capture"
	"sbiscope/internal/testkit/veth"
)

// listen returns a source, and a function that stops it and returns what it still held.
func listen(t *testing.T, lab *veth.Lab, config capture.LiveConfig) (capture.Source, func() ([]capture.Segment, capture.Stats)) {
	t.Helper()
	ctx, stop := context.WithCancel(t.Context())
	t.Cleanup(stop)
	if config.Interfaces == nil {
		config.Interfaces = []string{"span0"}
	}
	defer lab.Enter()()
	src, err := capture.Listen(ctx, config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = src.Close() })
	return src, func() ([]capture.Segment, capture.Stats) {
		stop()
		return drain(t, src)
	}
}

// readUntil reads until a segment makes done true.
func readUntil(t *testing.T, src capture.Source, what string, done func(*capture.Segment) bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); {
		var s capture.Segment
		if err := src.Read(&s); err != nil {
			t.Fatal(err)
		}
		if done(&s) {
			return
		}
	}
	t.Fatalf("waited in vain for %s", what)
}

func TestListen(t *testing.T) {
	frames, segments := exampleTraffic(t)
	lab := veth.New(t)
	wire := lab.Plug("span0")
	src, finish := listen(t, lab, capture.LiveConfig{})
	if link := lab.IP("-details link show span0"); !strings.Contains(link, "promiscuity 1") {
		t.Errorf("the interface is not promiscuous: %s", link)
	}
	start := time.Now()
	readUntil(t, src, "the time to pass on a quiet link", func(s *capture.Segment) bool { return time.Unix(0, s.Time).Sub(start) > 200*time.Millisecond })
	for _, f := range frames {
		wire.Send(f.data)
	}
	got, stats := finish()
	wantSegments(t, segments, got, "Time")
	wantWarning(t, stats)
	if err := src.Close(); err != nil {
		t.Fatal(err)
	}
	link := lab.IP("-json -details -statistics link show span0")
	if !strings.Contains(link, `"promiscuity":0`) || !strings.Contains(link, `"tx":{"bytes":0,"packets":0`) {
		t.Errorf("the interface has sent something, or stays promiscuous: %s", link)
	}
}

func TestFiltersSeeThroughTunnels(t *testing.T) {
	network := netip.MustParsePrefix("10.0.0.0/25")
	for name, config := range map[string]capture.LiveConfig{
		"port":    {Ports: []uint16{80, 7777}},
		"network": {Networks: []netip.Prefix{network, netip.MustParsePrefix("2001:db8::a00:0/121")}},
		"ignore":  {Ignore: []netip.AddrPort{netip.MustParseAddrPort("10.0.0.130:9000"), netip.MustParseAddrPort("[2001:db8::a00:82]:9000")}},
	} {
		t.Run(name, func(t *testing.T) {
			lab := veth.New(t)
			wire := lab.Plug("span0")
			src, finish := listen(t, lab, config)
			both := func(wrap func([]byte) []byte, a, b string, seq u32) {
				wire.Send(wrap(tcp(a, b, seq, "there")))
				wire.Send(wrap(tcp(b, a, seq, "back")))
			}
			// The kernel itself must drop plain packets, or the filter saves nothing.
			both(plain, "10.0.0.129:4000", "10.0.0.130:9000", 999)
			both(func(ip []byte) []byte { return plain(ipv6(ip[12:], 6, ip[20:])) }, "10.0.0.129:4000", "10.0.0.130:9000", 999)
			both(plain, "10.0.0.129:4000", "10.0.0.2:7777", 998)
			for range 2 {
				readUntil(t, src, "a wanted packet", (*capture.Segment).IsPacket)
			}
			if stats := src.Stats(); stats.Packets != 2 {
				t.Errorf("the kernel passed %d packets, want 2", stats.Packets)
			}

			var want []u32
			for i, shape := range shapes {
				if shape.link == 1 {
					both(shape.wrap, "10.0.0.129:4000", "10.0.0.130:9000", 999)
					both(shape.wrap, "10.0.0.129:4000", "10.0.0.2:7777", u32(i))
					want = append(want, u32(i), u32(i))
				}
			}
			for _, piece := range fragmented(tcp("10.0.0.129:4000", "10.0.0.2:7777", 500, "in several pieces"), 1, 8) {
				wire.Send(plain(piece))
			}
			got, _ := finish()
			wantSeqs(t, got, append(want, 500)...)
		})
	}
}

func TestSeveralInterfaces(t *testing.T) {
	lab := veth.New(t)
	wires := []*veth.Wire{lab.Plug("span0"), lab.Plug("other"), lab.Plug("span1")}
	src, finish := listen(t, lab, capture.LiveConfig{Interfaces: []string{"span0", "span1", "span0"}})
	for i, f := range numbered(6) {
		wires[i%3].Send(f.data)
	}
	got, _ := finish()
	wantSeqs(t, got, 0, 2, 3, 5)
	for _, s := range got {
		if name := src.Inputs()[s.Input]; name != fmt.Sprint("span", s.Seq%3/2) {
			t.Errorf("packet %d is said to come from %s", s.Seq, name)
		}
	}
}

func TestLoopbackShowsEachPacketOnce(t *testing.T) {
	for _, name := range []string{"lo", "any"} {
		lab := veth.New(t)
		_, finish := listen(t, lab, capture.LiveConfig{Interfaces: []string{name}})
		leave := lab.Enter()
		_, err := net.Dial("tcp", "127.0.0.1:7777")
		leave()
		if got, _ := finish(); err == nil || len(got) != 2 || got[0].Flags != capture.SYN || got[1].Flags&capture.RST == 0 {
			t.Errorf("%s: want a SYN and its RST, got %+v", name, got)
		}
	}
}

func TestLinkComesBack(t *testing.T) {
	for _, interfaces := range [][]string{{"span0"}, {"lo", "span0"}} {
		lab := veth.New(t)
		wire := lab.Plug("span0")
		up := false
		src, _ := listen(t, lab, capture.LiveConfig{Interfaces: interfaces, OnLink: func(name string, state bool) {
			if name == "span0" {
				up = state
			}
		}})
		for i, outage := range []struct {
			begin string
			end   func()
		}{
			{"link set span0 down", func() { lab.IP("link set span0 up") }},
			{"link set " + wire.Name + " down", func() { lab.IP("link set " + wire.Name + " up") }},
			{"link delete span0", func() { wire = lab.Plug("span0") }},
		} {
			readUntil(t, src, "the link to be up", func(*capture.Segment) bool { return up })
			lab.IP(outage.begin)
			readUntil(t, src, "the link to be down", func(*capture.Segment) bool { return !up })
			outage.end()
			wire.AwaitCarrier()
			readUntil(t, src, "the link to be back", func(*capture.Segment) bool { return up })
			wire.Send(numbered(3)[i].data)
			readUntil(t, src, "a packet after "+outage.begin, func(s *capture.Segment) bool { return s.IsPacket() && s.Seq == u32(i) })
			if link := lab.IP("-details link show span0"); !strings.Contains(link, "promiscuity 1") {
				t.Errorf("after %s the interface is not promiscuous: %s", outage.begin, link)
			}
		}
	}
}

func TestKernelDropsAreCounted(t *testing.T) {
	lab := veth.New(t)
	wire := lab.Plug("span0")
	src, finish := listen(t, lab, capture.LiveConfig{BufferSize: 1 << 20})
	const sent = 2000
	for range sent {
		wire.Send(plain(tcp("10.0.0.1:4000", "10.0.0.2:7777", 1, strings.Repeat("x", 1400))))
	}
	if fill := src.Stats().BufferFill; fill != 1 {
		t.Errorf("the buffer is filled to %v, want 1", fill)
	}
	got, stats := finish()
	if stats.KernelDrops == 0 || int64(len(got))+stats.KernelDrops != sent || stats.BufferFill != 0 {
		t.Errorf("of %d packets %d came; %+v", sent, len(got), stats)
	}
	wantWarning(t, stats, "kernel dropped", "--buffer")
}

func TestPayloadOutlivesClose(t *testing.T) {
	lab := veth.New(t)
	wire := lab.Plug("span0")
	src, _ := listen(t, lab, capture.LiveConfig{})
	wire.Send(numbered(1)[0].data)
	readUntil(t, src, "a packet", func(s *capture.Segment) bool {
		return s.IsPacket() && src.Close() == nil && string(s.Payload) == "payload"
	})
}

func TestListenSaysHowToFixIt(t *testing.T) {
	lab := veth.New(t)
	lab.Plug("span0")
	attempt := func(name string, parts ...string) {
		_, err := capture.Listen(t.Context(), capture.LiveConfig{Interfaces: []string{name}})
		if err == nil || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(err.Error(), part) }) {
			t.Errorf("got %v, want %q", err, parts)
		}
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // for good, so that the thread ends with its lesser rights
		defer lab.Enter()()
		attempt("span9", `no interface "span9"`, "span0")

		header, rights := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
		err := unix.Capget(&header, &rights[0])
		if rights[0].Effective &^= 1 << unix.CAP_NET_RAW; err != nil || unix.Capset(&header, &rights[0]) != nil {
			t.Error("can't give up CAP_NET_RAW")
		}
		attempt("span0", "CAP_NET_RAW", "setcap")
	}()
	<-done
}
