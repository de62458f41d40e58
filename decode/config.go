package decode

import "time"

// Config sets up a [Decoder]. A limit left at zero takes its default. What passes a
// limit is left out and counted in [Stats], and the Decoder goes on.
type Config struct {
	// KeyLog holds the secrets of TLS connections, beside those in the capture itself.
	KeyLog *KeyLog
	// FollowKeyLog reads KeyLog's file again as it grows, and lets records wait two seconds for their secrets.
	FollowKeyLog bool

	// StreamTimeout is how long a request waits for its response, in capture time. The default is a minute.
	StreamTimeout time.Duration

	// MaxHeaderBlock bounds one header block, both on the wire and decoded. The default is 256 KiB.
	MaxHeaderBlock int
	// MaxHPACKTable bounds the dynamic table of one direction. The default is 1 MiB.
	MaxHPACKTable int
	// MaxBody is how much of a body is kept. The default is 256 KiB.
	MaxBody int
	// MaxInflatedBody is the most that a gzip body may inflate to. The default is 1 MiB.
	MaxInflatedBody int
	// MaxOutOfOrder bounds the bytes that wait behind a hole in one connection. The default is 16 MiB.
	MaxOutOfOrder int
	// MaxOutOfOrderTotal bounds them in all connections. The default is 128 MiB.
	MaxOutOfOrderTotal int
	// MaxConnections bounds the open TCP connections. The default is 200,000.
	MaxConnections int
	// MaxConnectionMemory bounds the HPACK tables and unfinished frames of all connections. The default is 384 MiB.
	MaxConnectionMemory int
	// MaxStreams bounds the open streams of all connections. The default is 200,000.
	MaxStreams int
	// MaxStreamMemory bounds the headers and bodies of the open streams. The default is 256 MiB.
	MaxStreamMemory int
}

func (c Config) withDefaults() Config {
	orDefault(&c.StreamTimeout, time.Minute)
	orDefault(&c.MaxHeaderBlock, 256<<10)
	orDefault(&c.MaxHPACKTable, 1<<20)
	orDefault(&c.MaxBody, 256<<10)
	orDefault(&c.MaxInflatedBody, 1<<20)
	orDefault(&c.MaxOutOfOrder, 16<<20)
	orDefault(&c.MaxOutOfOrderTotal, 128<<20)
	orDefault(&c.MaxConnections, 200_000)
	orDefault(&c.MaxConnectionMemory, 384<<20)
	orDefault(&c.MaxStreams, 200_000)
	orDefault(&c.MaxStreamMemory, 256<<20)
	return c
}

func orDefault[T int | time.Duration](limit *T, fallback T) {
	if *limit <= 0 {
		*limit = fallback
	}
}
