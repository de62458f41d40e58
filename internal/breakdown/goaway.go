package breakdown

// GoAwayFrame is a GOAWAY as it bears on one request that got no response.
type GoAwayFrame struct {
	Code uint32 // RFC 9113 7
	// Debug is captured text, of up to MaxText bytes.
	Debug       string
	ByClient    bool
	Time, Frame int64
	Input       int
	// Crossed tells that the request was sent before the client can have read the GOAWAY. Late tells that it was
	// sent after the client had acknowledged the GOAWAY and had time to read it. Neither is set where the capture
	// can't tell, or for the client's own GOAWAY.
	Crossed, Late bool
}
