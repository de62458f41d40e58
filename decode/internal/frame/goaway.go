package frame

// maxDebug is how much of a GOAWAY's debug data is read.
const maxDebug = 256

// GoAway is a GOAWAY frame (RFC 9113 6.8).
type GoAway struct {
	LastStream, Code uint32
	// Debug is the start of the debug data.
	Debug []byte
}

// readDebug takes a part of the debug data.
func (r *Reader) readDebug(data []byte, last bool) {
	g := r.goAway
	g.Debug = append(g.Debug, data[:min(len(data), maxDebug-len(g.Debug))]...)
	if last || len(g.Debug) == maxDebug {
		r.emitGoAway()
	}
}

// emitGoAway hands on the GOAWAY that is being read, if there is one.
func (r *Reader) emitGoAway() {
	if g := r.goAway; g != nil {
		r.goAway = nil
		r.handler.GoAway(g, r.at)
	}
}
