package recommender

import "github.com/kiln-engine/kiln/cue/zoo"

// The imported net rates all 40 films. The engine gives the best three.
models: recommender: zoo.#Recommender & {
	#with: k: 3
	onnx: "ratings.onnx"

	accuracy: user6: {
		inputs: user: "user.txt"
		outputs: {scores: "scores.txt", indices: "indices.txt"}
	}
}
