"""The food web as a field survey sees it: counts with error, diet samples and kills, around hidden true abundances."""
