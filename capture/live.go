package capture

import (
	"context"
	"errors"
	"net/netip"
)

// LiveConfig says what [Listen] captures.
type LiveConfig struct {
	// Interfaces names the interfaces, which are made promiscuous. The name "any"
	// stands for all of them as they are.
	Interfaces []string
	// Ports and Networks, where given, keep only the TCP segments that have such a
	// port or address at one end. Of tunnelled traffic the inner ones count.
	Ports    []uint16
	Networks []netip.Prefix
	// Ignore leaves out the segments from and to these ends.
	Ignore []netip.AddrPort
	// BufferSize is the size of the kernel's ring in bytes. The default is 64 MiB.
	BufferSize int
	// OnLink, if set, is told each interface's state at the start and when it
	// changes. It runs inside Listen or Read.
	OnLink func(name string, up bool)
	// Limits are those of a file. Only the ones on tunnels and fragments apply.
	Limits Config
}

// Listen captures on network interfaces, which needs Linux and CAP_NET_RAW. It
// never sends, and goes on when a link comes back or an interface is made anew.
// Once ctx is done, Read gives what was captured until then, and then io.EOF.
func Listen(ctx context.Context, config LiveConfig) (Source, error) {
	if len(config.Interfaces) == 0 {
		return nil, errors.New("no interface was named")
	}
	return listen(ctx, config)
}
