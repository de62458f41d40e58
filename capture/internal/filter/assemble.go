package filter

import "golang.org/x/net/bpf"

// program assembles classic BPF with labels, which package bpf lacks.
type program struct {
	code   []bpf.Instruction
	places []int // of each label
	// accept and drop end the program. other is one of them, for what can't hold TCP.
	accept, drop, other label
}

type label int

func (p *program) add(code ...bpf.Instruction) { p.code = append(p.code, code...) }

func (p *program) newLabel() label {
	p.places = append(p.places, 0)
	return label(len(p.places) - 1)
}

func (p *program) place(l label) { p.places[l] = len(p.code) }

// jump holds its label in Skip until assemble knows the distance.
func (p *program) jump(to label) { p.add(bpf.Jump{Skip: uint32(to)}) }

// jumpIf goes by way of a plain jump, since a conditional one reaches only 255 instructions.
func (p *program) jumpIf(test bpf.JumpTest, value uint32, to label) {
	p.add(bpf.JumpIf{Cond: test, Val: value, SkipFalse: 1})
	p.jump(to)
}

// load reads from the IP header.
func (p *program) load(at uint32, size int) {
	p.add(bpf.LoadAbsolute{Off: networkHeader + at, Size: size})
}

func (p *program) assemble() ([]bpf.RawInstruction, error) {
	for at, instruction := range p.code {
		if jump, ok := instruction.(bpf.Jump); ok {
			p.code[at] = bpf.Jump{Skip: uint32(p.places[jump.Skip] - at - 1)}
		}
	}
	return bpf.Assemble(p.code)
}
