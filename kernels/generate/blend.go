package main

func blendFamily(f *file) { f.list("s.Blend = %s", f.define("blend_f32", "Window", blend)) }

func blend(k *kernel) {
	// A weight lies as far from its table entry as the first does from the first.
	k.mov(winExtra, field("Weights"))
	k.sub(winExtra, field("Table"))
	reduction{
		start: func(_ span, sum vec) { k.zero(sum) },
		tap: func(_ span, sum vec) {
			if sum == 0 {
				k.broadcast(winSpare, mem{winEntry, winExtra, 0})
			}
			k.mulAdd(sum, winInput, winSpare, sum)
		},
		finish: func(span, vec) {},
	}.write(k)
}
