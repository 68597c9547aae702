"""Reading users' files into tables of counts, daily values or claims."""
