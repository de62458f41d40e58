package warning

// sentence is the wording of a Kind. Its text names fields in braces: {count}
// comes with the noun, and {limit} and {bytes} are the Value written for reading.
type sentence struct{ noun, text string }

var sentences = map[Kind]sentence{
	Text: {"", "{detail}"},

	Corrupt: {"place",
		"{subject}: corrupt in {count}, first at frame {frame}; skipped {bytes} and read the rest. " +
			"Copy it again if you can, in binary mode"},
	CutOff: {"",
		"{subject}: cut off after frame {frame}; read all before that. Stop the capture before you copy it"},
	Unreadable: {"", "{subject}: can't be read past frame {frame}: {detail}"},
	Misdated: {"packet",
		"{subject}: {count} with an impossible time, first frame {frame}; used the neighbour's time"},
	Backwards: {"place",
		"{subject}: time runs backwards in {count}, first at frame {frame}; sort the file with reordercap"},
	Truncated: {"packet",
		"{subject}: {count} cut short, the first to {value} bytes; " +
			"raise the snap length (tcpdump -s 0) or the mirror's truncation size"},
	UnknownLink: {"packet",
		"{subject}: {count} skipped for link type {value}, which sbiscope does not read; " +
			"capture on an Ethernet interface or on `any`"},
	KernelDrops: {"packet",
		"the kernel dropped {count} that came faster than they were read; " +
			"filter with --port or --net, raise --buffer, or give the tap more CPU"},
	SkippedCapture: {"", "skipped {detail}"},
	OtherFiles:     {"file", "skipped {count} that are no captures, such as {detail}"},
	MoreFiles:      {"more warning", "{count} about single files are not shown"},
	PacketSize:     {"packet", "{subject}: {count} skipped at the limit of {value} bytes for one packet"},
	TunnelDepth: {"packet",
		"{subject}: {count} skipped at the limit of {value} nested tunnels; capture nearer to the nodes"},
	FragmentMemory: {"fragmented datagram",
		"{subject}: {count} dropped at the limit of {value} bytes of fragment memory; " +
			"check that the capture gets all fragments"},

	KeyLogLines:      {"line", "key log {subject}: passed over {count} without a TLS secret"},
	KeyLogUnreadable: {"", "the key log can't be followed: {detail}"},
	HTTP1: {"SBI request",
		"{count} over HTTP/1.1 not decoded, the first to {subject}; TS 29.500 5.2.1 asks for HTTP/2"},
	Holes: {"hole",
		"{count} in HTTP/2 connections, where the capture lacks bytes; check the tap for drops and filters"},
	OneWay:       {"HTTP/2 connection", "{count} captured in one direction only; mirror both directions"},
	InvalidHPACK: {"header block", "{count} with invalid HPACK, read up to the fault"},
	InvalidGzip:  {"message", "{count} with invalid gzip content, kept as sent"},
	HalfOpen: {"half-open connection",
		"{count} never carried a byte; look for a SYN flood, a scan or a dead peer"},
	HeaderBlock: {"header block", "{count} cut at the limit of {limit} bytes"},
	HPACKTable: {"HPACK table",
		"{count} held to the limit of {limit} bytes; the oldest entries show as unknown"},
	StoredBody: {"message", "{count} had more content than the limit of {limit} bytes; the start is kept"},
	InflatedBody: {"message",
		"{count} had gzip content that inflates past the limit of {limit} bytes; the start is kept"},
	OutOfOrder: {"wait",
		"{count} for missing packets ended at the limit of {limit} out-of-order bytes in one connection"},
	OutOfOrderTotal: {"wait",
		"{count} for missing packets ended at the limit of {limit} out-of-order bytes in all"},
	OpenConnections: {"connection",
		"{count} dropped at the limit of {limit} open connections, half-open ones first; " +
			"filter the capture to the SBI ports"},
	ConnectionMemory: {"connection",
		"{count} dropped at the limit of {limit} bytes for HPACK tables and unfinished frames"},
	OpenStreams: {"stream", "{count} given up at the limit of {limit} open streams"},
	StreamMemory: {"stream",
		"{count} given up at the limit of {limit} bytes for the headers and bodies of open streams"},
	ResponseWait: {"response",
		"{count} came after the limit of {limit} seconds, and may show apart from the request, which counts as " +
			"unanswered"},
	RecordsWithoutKeys: {"TLS connection",
		"{count} stopped waiting for the key log at the limit of {limit} waiting bytes"},
	TLSSecrets: {"time",
		"{count} the older half of the TLS secrets was dropped at the limit of {limit} connections"},

	OpaqueRelay: {"request",
		"{count} can't be followed through {subject}, so a loop that passes it may be missed; " +
			"capture all of its links, or have it pass on x-request-id or traceparent"},
	NoSBI:        {"", "no SBI traffic was decoded; the input holds {detail}"},
	LegsPerTrace: {"trace", "{count} had more than {limit} legs; the further legs are counted and not kept"},
	Incidents:    {"finding", "{count} came after the report was full at {limit} incidents, and belong to none"},
	SubscribersCounted: {"request",
		"{count} came after {limit} subscribers were counted, so incidents may affect more than they say"},
	Nodes: {"idle node", "{count} forgotten to stay within {limit} nodes"},
	SubscriberTies: {"idle session",
		"{count} forgotten to stay within {limit}, so later requests on them may have no subscriber"},
	Facts: {"idle count",
		"{count} of next hops and causes forgotten to stay within {limit}, so older incidents may lack their cause"},
}
