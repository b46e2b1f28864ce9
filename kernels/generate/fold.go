package main

import "math"

// foldFunc is a reduction: a term for each element, and the way to combine the terms.
type foldFunc struct {
	name    string
	combine string // "add", "mul" or "max".
	term    func(k *kernel)
	centred bool // The centre is subtracted before term.
	negated bool // The result changes its sign.
}

// Vector registers 1 and 2 are free for a term's use.
const (
	foldTerm    vec = 0
	foldScale   vec = 3
	foldTotals  vec = 4
	foldCentres vec = foldTotals + rowUnroll
)

func squareTerm(k *kernel) { k.arith("mul", foldTerm, foldTerm, foldTerm) }

var foldFuncs = []foldFunc{
	{name: "sum", combine: "add"},
	{name: "prod", combine: "mul"},
	{name: "max", combine: "max"},
	{name: "min", combine: "max", term: func(k *kernel) { k.bitwise("xor", foldTerm, foldTerm, signBit) }, negated: true},
	{name: "l1", combine: "add", term: func(k *kernel) { k.bitwise("and", foldTerm, foldTerm, ^signBit) }},
	{name: "squares", combine: "add", term: squareTerm},
	{name: "deviation", combine: "add", term: squareTerm, centred: true},
	{name: "exp", combine: "add", term: func(k *kernel) { k.exp(foldTerm, 1, 2) }, centred: true},
}

var foldStarts = map[string]float64{"add": 0, "mul": 1, "max": math.Inf(-1)}

func foldFamily(f *file) {
	for _, r := range foldFuncs {
		f.list("s.addFolder(%q, %s, %s)", r.name, f.define(r.name+"_along_f32", "Fold", r.along), f.define(r.name+"_across_f32", "Fold", r.across))
	}
}

func (r foldFunc) loadScale(k *kernel) {
	if k.broadcast(foldScale, field("Scale")); r.negated {
		k.bitwise("xor", foldScale, foldScale, signBit)
	}
}

// readTerm leaves the term of a span's vector i in foldTerm.
func (r foldFunc) readTerm(s span, i int, centre vec) {
	if s.read(foldTerm, along(rowX), i); r.centred {
		s.arith("sub", foldTerm, foldTerm, centre)
	}
	if r.term != nil {
		r.term(s.kernel)
	}
}

func (r foldFunc) merge(k *kernel, total, x vec) {
	if r.combine == "max" {
		k.maxNaN(total, x, 1)
	} else {
		k.arith(r.combine, total, total, x)
	}
}

func (r foldFunc) along(k *kernel) {
	const centre = rowExtra
	walk := k.columns(field("Columns"), rowOffset, rowUnroll)
	r.loadScale(k)
	k.mov(centre, field("Centre"))
	k.eachRow(func() {
		if r.centred {
			k.broadcast(foldCentres, at(centre, 0))
			k.add(centre, field("CentreStride"))
		}
		k.resetTotals(foldTotals, foldStarts[r.combine])
		walk(func(s span) {
			for i := range s.count {
				r.readTerm(s, i, foldCentres)
				s.fill(foldTerm, foldStarts[r.combine], 1)
				r.merge(k, foldTotals+vec(i), foldTerm)
			}
		})
		k.mergeTotals(foldTotals, func(total, x vec) { r.merge(k, total, x) })
		k.arith("mul", foldTotals, foldTotals, foldScale)
		k.storeLane(at(rowY, 0), foldTotals)
	})
}

func (r foldFunc) across(k *kernel) {
	const centre, left = rowExtra, rowExtra + 1
	walk := k.columns(field("Columns"), rowOffset, rowUnroll)
	r.loadScale(k)
	k.mov(centre, field("Centre"))
	k.mov(rowY, field("Y"))
	walk(func(s span) {
		for i := range s.count {
			if k.load(foldTotals+vec(i), float(foldStarts[r.combine])); r.centred {
				s.read(foldCentres+vec(i), along(centre), i)
			}
		}
		k.mov(rowX, field("X"))
		k.mov(left, field("Rows"))
		k.repeat(func() {
			for i := range s.count {
				r.readTerm(s, i, foldCentres+vec(i))
				r.merge(k, foldTotals+vec(i), foldTerm)
			}
			k.add(rowX, field("XStride"))
			k.sub(left, imm(1))
		}, left, gt, imm(0))
		for i := range s.count {
			total := foldTotals + vec(i)
			k.arith("mul", total, total, foldScale)
			s.write(along(rowY), i, total)
		}
	})
}
