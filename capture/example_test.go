package capture_test

import (
	"errors"
	"fmt"
	"io"
	"log"

	"sbiscope/capture"
)

// List the connections that open in a capture.
func Example() {
	src, err := capture.Open([]string{"../examples/via-loop.pcap"}, capture.Config{})
	if err != nil {
		log.Fatal(err)
	}
	var s capture.Segment
	for err = src.Read(&s); err == nil; err = src.Read(&s) {
		if s.Flags == capture.SYN && s.Frame < 20 {
			fmt.Printf("frame %d: %v connects to %v\n", s.Frame, s.Src.Addr(), s.Dst)
		}
	}
	if !errors.Is(err, io.EOF) {
		log.Fatal(err)
	}
	fmt.Println(src.Stats().Packets, "packets")
	if err := src.Close(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// frame 1: 127.0.2.202 connects to 127.0.2.11:7777
	// frame 12: 127.0.2.11 connects to 127.0.2.12:7777
	// 301 packets
}
