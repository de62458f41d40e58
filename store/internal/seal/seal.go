// Package seal keeps other modules from implementing the store's interfaces, so that these can gain methods.
package seal

// Sealed is satisfied only by embedding Mark, or an interface that holds Sealed.
type Sealed interface{ sealed() }

// Mark makes a type Sealed.
type Mark struct{}

func (Mark) sealed() {}
