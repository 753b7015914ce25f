"""Results on disk: shards, manifest, queries and exports. Nothing here uses MPI."""
