"""`matsketch estimate`: the windows and estimates of files, with no broker."""
