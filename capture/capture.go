// Package capture turns capture files, streams and network interfaces into TCP
// segments in time order.
//
// [Open] reads pcap and pcapng, plain or compressed with gzip or zstd, and merges
// any number of them. [Listen] reads interfaces on Linux. Both remove link layers
// and tunnels and put IP fragments together. They leave TCP alone: duplicates,
// retransmissions and reordering come through as they were captured.
package capture

import (
	"cmp"
	"io"
	"os"
)

// The defaults of [Config].
const (
	defaultPacketSize     = 1 << 20 // twice the largest segment of Linux's BIG TCP
	defaultTunnelDepth    = 8
	defaultFragmentMemory = 32 << 20
)

// Config holds the limits of a [Source]. A field left at zero takes its default.
// What passes a limit is left out and counted in [Stats].
type Config struct {
	// MaxPacketSize is the size of the largest packet, in bytes. The default is 1 MiB.
	MaxPacketSize int
	// MaxTunnelDepth is the most tunnels around one segment. The default is 8.
	MaxTunnelDepth int
	// MaxFragmentMemory is the most bytes kept for IP fragments. The default is 32 MiB.
	MaxFragmentMemory int
	// Stdin is what the path "-" reads. The default is os.Stdin.
	Stdin io.Reader
}

func (c Config) withDefaults() Config {
	c.MaxPacketSize = cmp.Or(max(c.MaxPacketSize, 0), defaultPacketSize)
	c.MaxTunnelDepth = cmp.Or(max(c.MaxTunnelDepth, 0), defaultTunnelDepth)
	c.MaxFragmentMemory = cmp.Or(max(c.MaxFragmentMemory, 0), defaultFragmentMemory)
	if c.Stdin == nil {
		c.Stdin = os.Stdin
	}
	return c
}
