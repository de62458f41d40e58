//go:build unix

package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"sbiscope/internal/traffic"
)

// repeat plays a recorded Ethernet capture many times, each time from other client ports, so that its encoders' bytes stay real.
func repeat(path string, times int) func(io.Writer) error {
	return func(w io.Writer) error {
		packets, err := readPackets(path)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		out, length := traffic.NewPcapWriter(w), packets[len(packets)-1].Time.Sub(packets[0].Time)+time.Millisecond
		for range times {
			if err := out.Write(packets); err != nil {
				return err
			}
			for i := range packets {
				packets[i].Time = packets[i].Time.Add(length)
				nextClientPort(packets[i].Data)
			}
		}
		return nil
	}
}

func readPackets(path string) (packets []traffic.Packet, err error) {
	file, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	reader, err := pcapgo.NewReader(bytes.NewReader(file))
	if err != nil {
		return nil, err
	}
	for {
		data, info, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) && len(packets) > 0 {
			return packets, nil
		} else if err != nil {
			return nil, err
		}
		packets = append(packets, traffic.Packet{Time: info.Timestamp, Data: data})
	}
}

func nextClientPort(frame []byte) {
	tcp, ok := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy).TransportLayer().(*layers.TCP)
	if !ok {
		return
	}
	port := tcp.Contents[:2]
	if tcp.SrcPort == 7777 {
		port = tcp.Contents[2:4]
	}
	binary.BigEndian.PutUint16(port, binary.BigEndian.Uint16(port)+1)
}
