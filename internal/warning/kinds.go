package warning

// Kind tells what a Warning is about.
type Kind string

// Text is a finished sentence, in Detail.
const Text Kind = "text"

// The kinds of the capture stage. Subject is the input.
const (
	ClockOffset Kind = "clock_offset" // Count files have a clock that is Value nanoseconds ahead
	Corrupt     Kind = "corrupt"      // Value bytes were skipped
	CutOff      Kind = "cut_off"
	Unreadable  Kind = "unreadable"
	Misdated    Kind = "misdated"
	Backwards   Kind = "backwards"
	Truncated   Kind = "truncated"    // Value is the snap length
	UnknownLink Kind = "unknown_link" // Value is the link type
	KernelDrops Kind = "kernel_drops"
	// SkippedCapture is a file of a folder that may be a capture and can't be read. Detail is the error.
	SkippedCapture Kind = "skipped_capture"
	// OtherFiles counts the files of a folder that are no captures. Detail is the error of the first.
	OtherFiles Kind = "other_files"
	// MoreFiles counts the warnings about single files that are left out.
	MoreFiles Kind = "more_files"
)

// The kinds of the decode stage.
const (
	Encrypted        Kind = "encrypted"
	KeyLogLines      Kind = "key_log_lines" // Subject is the key log
	KeyLogUnreadable Kind = "key_log_unreadable"
	HTTP1            Kind = "http1" // Subject is the first server
	Holes            Kind = "holes"
	OneWay           Kind = "one_way"
	InvalidHPACK     Kind = "invalid_hpack"
	InvalidGzip      Kind = "invalid_gzip"
	HalfOpen         Kind = "half_open"
)

// The kinds of the analysis.
const (
	// OpaqueRelay tells that Count requests entered the relay in Subject, and can't be followed out of it.
	OpaqueRelay Kind = "opaque_relay"
	// NoSBI tells that nothing was decoded. Detail lists what the input holds instead.
	NoSBI Kind = "no_sbi"
)

// The limits. Each Kind is also the name of the limit's counter, and Value is the limit.
const (
	PacketSize     Kind = "packet_size"
	TunnelDepth    Kind = "tunnel_depth"
	FragmentMemory Kind = "fragment_memory"

	HeaderBlock        Kind = "header_block"
	HPACKTable         Kind = "hpack_table"
	StoredBody         Kind = "stored_body"
	InflatedBody       Kind = "inflated_body"
	OutOfOrder         Kind = "out_of_order_bytes"
	OutOfOrderTotal    Kind = "out_of_order_bytes_total"
	OpenConnections    Kind = "open_connections"
	ConnectionMemory   Kind = "connection_memory"
	OpenStreams        Kind = "open_streams"
	StreamMemory       Kind = "stream_memory"
	ResponseWait       Kind = "response_wait" // in seconds
	RecordsWithoutKeys Kind = "records_without_keys"
	TLSSecrets         Kind = "tls_secrets"

	LegsPerTrace       Kind = "legs_per_trace"
	Incidents          Kind = "incidents"
	SubscribersCounted Kind = "subscribers_counted"
	Nodes              Kind = "nodes"
	SubscriberTies     Kind = "subscriber_ties"
	Facts              Kind = "facts"
)
