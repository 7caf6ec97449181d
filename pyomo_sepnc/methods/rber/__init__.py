"""Linear programming under the restricted basis entry rule, after Mahasinghe et al. (2024)."""
